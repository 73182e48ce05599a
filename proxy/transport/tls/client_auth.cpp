#include "proxy/transport/tls/client_auth.hpp"

#include <openssl/ssl.h>

#include <algorithm>

#include "proxy/io/log.hpp"
#include "proxy/transport/tls/sessions.hpp"

namespace evenkeel::proxy::tls {
namespace {

int prepare_ticket(SSL* ssl, void* /*argument*/) {
  return note_peer_expiry(ssl, SSL_get0_session(ssl)) ? 1 : 0;
}

// An ignored ticket leads to a full handshake, which judges the certificate that is shown now.
SSL_TICKET_RETURN judge_ticket(SSL* /*ssl*/, SSL_SESSION* session, const unsigned char* /*key*/,
                               std::size_t /*key_size*/, SSL_TICKET_STATUS status,
                               void* /*argument*/) {
  const bool is_ours = status == SSL_TICKET_SUCCESS || status == SSL_TICKET_SUCCESS_RENEW;
  if (!is_ours || has_peer_expired(session)) return SSL_TICKET_RETURN_IGNORE_RENEW;
  return status == SSL_TICKET_SUCCESS ? SSL_TICKET_RETURN_USE : SSL_TICKET_RETURN_USE_RENEW;
}

}  // namespace

ClientAuth::ClientAuth(std::shared_ptr<const Authorities> authorities,
                       std::shared_ptr<const RevocationLists> revoked, bool is_optional)
    : authorities_(std::move(authorities)),
      revoked_(std::move(revoked)),
      is_optional_(is_optional),
      has_list_of_an_authority_(revoked_ && revoked_->has_list_signed_by_any_of(*authorities_)) {}

void ClientAuth::require_in(SSL_CTX* context) const {
  SSL_CTX_set_verify(
      context, SSL_VERIFY_PEER | (is_optional_ ? 0 : SSL_VERIFY_FAIL_IF_NO_PEER_CERT), nullptr);
  authorities_->trust_in(context);
  authorities_->name_in(context);
  SSL_CTX_set_session_ticket_cb(context, prepare_ticket, judge_ticket, nullptr);
  if (!revoked_) return;
  const auto verify = [](X509_STORE_CTX* store, void* self) {
    if (X509_verify_cert(store) != 1) return 0;
    const int result = static_cast<const ClientAuth*>(self)->check_revocation(store);
    X509_STORE_CTX_set_error(store, result);
    return result == X509_V_OK ? 1 : 0;
  };
  SSL_CTX_set_cert_verify_callback(context, verify, const_cast<ClientAuth*>(this));
}

std::string ClientAuth::rules() const {
  return (is_optional_ ? "optional\n" : "required\n") + authorities_->pem() +
         (revoked_ ? revoked_->file() : "");
}

// A file with no list of our authorities, nor of the client's own, is the wrong file. Nobody is
// admitted by it, since that would be all who are revoked.
int ClientAuth::check_revocation(const X509_STORE_CTX* verified) const {
  const auto* const links = X509_STORE_CTX_get0_chain(verified);
  std::vector<X509*> chain(static_cast<std::size_t>(sk_X509_num(links)));
  std::ranges::generate(chain, [&, i = 0]() mutable { return sk_X509_value(links, i++); });
  authorities_->add_issuers(chain);

  static log::Throttle throttle;
  for (const auto& list : revoked_->lists()) {
    if (!is_out_of_date(list.get())) continue;
    throttle.warning(Clock::now(), "judging clients by an expired CRL of {}; renew client_crl",
                     text_of(X509_CRL_get_issuer(list.get())));
  }
  const auto is_revoked = [&](X509* link) { return revoked_->revoke(link); };
  const auto has_list = [&](const X509* link) { return revoked_->has_list_signed_by(link); };
  if (std::ranges::any_of(chain, is_revoked)) return X509_V_ERR_CERT_REVOKED;
  if (has_list_of_an_authority_ || std::ranges::any_of(chain, has_list)) return X509_V_OK;
  return X509_V_ERR_UNABLE_TO_GET_CRL;
}

}  // namespace evenkeel::proxy::tls
