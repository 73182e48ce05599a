#pragma once

#include <cstdint>
#include <memory>
#include <stdexcept>
#include <string>
#include <string_view>
#include <unordered_map>
#include <vector>

#include "proxy/transport/tls/openssl.hpp"

// Immutable once built, and shared by all workers.
namespace evenkeel::proxy::tls {

// Why a certificate, key or authority cannot be used.
class Unusable : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

// A certificate, its chain and its key.
class Identity {
 public:
  Identity(std::string_view chain_pem, std::string_view key_pem);

  SSL_CTX* context() const { return context_.get(); }
  const std::vector<std::string>& names() const { return names_; }
  std::int64_t expiry_time() const { return expiry_time_; }

 private:
  Owned<SSL_CTX> context_;
  std::vector<std::string> names_;
  std::int64_t expiry_time_ = 0;
};

// A listener's identities. The first is the default, and holds the keys of session tickets.
class ServerContext {
 public:
  explicit ServerContext(std::vector<std::shared_ptr<const Identity>> identities);

  // The context must outlive the handshake.
  Owned<SSL> accept() const;
  const Identity& identity_for(std::string_view server_name) const;

 private:
  std::vector<std::shared_ptr<const Identity>> identities_;
  std::unordered_map<std::string, const Identity*> by_name_;
};

// What is asked of https:// backends.
class ClientContext {
 public:
  // With no `authorities_pem`, the system's authorities are trusted.
  ClientContext(const std::string* authorities_pem, bool verify);

  Owned<SSL> connect(const std::string& server_name) const;

 private:
  Owned<SSL_CTX> context_;
};

}  // namespace evenkeel::proxy::tls
