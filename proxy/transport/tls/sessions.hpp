#pragma once

#include <mutex>

#include "proxy/transport/tls/openssl.hpp"

namespace evenkeel::proxy::tls {

// A resumed handshake shows no certificate, so a session carries the time at which the first of
// the peer's chain expires. Those that descend from it keep that time. Returns false on a failure.
bool note_peer_expiry(const SSL* ssl, ssl_session_st* session);
bool has_peer_expired(ssl_session_st* session);

// The latest session with one backend, under one name and one ClientContext. Any worker may use
// it, and none waits: one that finds it busy makes a full handshake.
class SessionCache {
 public:
  static void enable_in(SSL_CTX* context);

  // Before the handshake. `ssl` offers the session and stores the next, so it must not read once
  // this object is gone.
  void attach(SSL* ssl);
  void clear();

 private:
  void store(Owned<ssl_session_st> session);

  std::mutex mutex_;
  Owned<ssl_session_st> session_;
};

}  // namespace evenkeel::proxy::tls
