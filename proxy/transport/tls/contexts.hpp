#pragma once

#include <memory>
#include <string>
#include <string_view>
#include <unordered_map>
#include <vector>

#include "config/settings.hpp"
#include "proxy/transport/tls/certificates.hpp"

// Immutable once built, and shared by all workers.
namespace evenkeel::proxy::tls {

// What a listener shows to clients, and asks of them.
class ServerContext {
 public:
  // The first identity is the default. With `client_authorities`, a certificate is required.
  ServerContext(const config::Listener& listener,
                std::vector<std::shared_ptr<const Identity>> identities,
                const Authorities* client_authorities);

  // The context must outlive the handshake.
  Owned<SSL> accept() const;

 private:
  // Together they have one identity for each type of key.
  struct Offer {
    std::vector<const Identity*> best;
    std::vector<const Identity*> spare;  // for a client that can use none of the best

    void add_best(const Identity& identity);
    void add_spares(const Offer* other);
  };

  static const ServerContext& of(const SSL* ssl);
  static int confine_session(SSL* ssl, int* alert, void* argument);
  static int check_name(SSL* ssl, int* alert, void* argument);
  static int offer_identities(SSL* ssl, void* argument);
  const Offer* offer_for(const std::string& name) const;
  const Offer* offer_named_by(const SSL* ssl) const;

  Owned<SSL_CTX> context_;
  std::vector<std::shared_ptr<const Identity>> identities_;
  std::unordered_map<std::string, Offer> by_name_;
  Offer default_;
  std::string realm_;  // a digest of the listener's address and its clients' authorities
  bool strict_sni_;
};

// What is asked of backends over TLS, and shown to them.
class ClientContext {
 public:
  // With no `authorities`, the system's are trusted. `identity` may be null.
  ClientContext(std::shared_ptr<const Authorities> authorities, bool verify,
                std::shared_ptr<const Identity> identity);

  // For HTTP/2 it offers h2 alone; for HTTP/1 it uses no ALPN.
  Owned<SSL> connect(const std::string& server_name,
                     config::Protocol protocol = config::Protocol::http1) const;

 private:
  Owned<SSL_CTX> context_;
  std::shared_ptr<const Authorities> authorities_;
  std::shared_ptr<const Identity> identity_;
};

}  // namespace evenkeel::proxy::tls
