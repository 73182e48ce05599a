#include "proxy/transport/tls/sessions.hpp"

#include <openssl/ssl.h>

#include <algorithm>
#include <cstring>
#include <limits>

namespace evenkeel::proxy::tls {

bool note_peer_expiry(const SSL* ssl, SSL_SESSION* session) {
  if (SSL_session_reused(ssl) == 1) return true;
  std::time_t expiry = std::numeric_limits<std::time_t>::max();
  const bool verifies = SSL_get_verify_mode(ssl) != SSL_VERIFY_NONE;
  const auto* const chain = SSL_get0_verified_chain(ssl);
  for (int i = 0; verifies && i < sk_X509_num(chain); ++i) {
    expiry = std::min(expiry, time_of(X509_get0_notAfter(sk_X509_value(chain, i))));
  }
  return SSL_SESSION_set1_ticket_appdata(session, &expiry, sizeof(expiry)) == 1;
}

bool has_peer_expired(SSL_SESSION* session) {
  void* note = nullptr;
  std::size_t size = 0;
  SSL_SESSION_get0_ticket_appdata(session, &note, &size);
  std::time_t expiry = 0;
  if (size == sizeof(expiry)) std::memcpy(&expiry, note, size);
  return std::time(nullptr) >= expiry;
}

// Each connection has its own copy of a session, because OpenSSL marks one as spent when TLS 1.3
// has used it, and when its connection ends without close_notify.
void SessionCache::enable_in(SSL_CTX* context) {
  SSL_CTX_set_session_cache_mode(
      context, SSL_SESS_CACHE_CLIENT | SSL_SESS_CACHE_NO_INTERNAL | SSL_SESS_CACHE_NO_AUTO_CLEAR);
  SSL_CTX_sess_set_new_cb(context, [](SSL* ssl, SSL_SESSION* session) {
    if (auto* const self = static_cast<SessionCache*>(SSL_get_app_data(ssl))) {
      Owned<SSL_SESSION> copy(SSL_SESSION_dup(session));
      if (copy && note_peer_expiry(ssl, copy.get())) self->store(std::move(copy));
    }
    return 0;  // no reference to `session` is kept
  });
}

void SessionCache::attach(SSL* ssl) {
  SSL_set_app_data(ssl, this);
  const std::unique_lock lock(mutex_, std::try_to_lock);
  if (!lock || !session_ || has_peer_expired(session_.get())) return;
  const Owned<SSL_SESSION> copy(SSL_SESSION_dup(session_.get()));
  SSL_set_session(ssl, copy.get());
}

void SessionCache::clear() { store(nullptr); }

void SessionCache::store(Owned<SSL_SESSION> session) {
  if (const std::unique_lock lock(mutex_, std::try_to_lock); lock) session_.swap(session);
}

}  // namespace evenkeel::proxy::tls
