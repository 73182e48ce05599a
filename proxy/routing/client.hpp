#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "config/settings.hpp"

namespace evenkeel::proxy {

namespace tls {
class Channel;
}

// The far end of a client connection, and how it came in. With the PROXY protocol, the addresses
// are those that its header gave.
struct Client {
  // What a TLS handshake showed.
  struct Handshake {
    std::string server_name;          // empty if it sent none
    std::string certificate_subject;  // as in RFC 2253
    bool has_certificate = false;     // a verified one
    // The whole certificate is fetched from the channel when a header rule first asks for it.
    const proxy::tls::Channel* channel = nullptr;
    mutable std::string certificate_pem;  // URL-encoded
  };

  IpAddress ip;
  std::string ip_text;
  std::shared_ptr<const config::Listener> listener;  // as it was when the client connected
  std::unique_ptr<const Handshake> tls;              // null in the clear
  std::optional<IpAddress> local_ip;                 // absent where the socket must be asked
  std::uint16_t port = 0;
  std::uint16_t local_port = 0;
  mutable std::uint16_t open_files = 0;  // that its requests are being sent
  bool over_limit = false;               // accepted only to be told so

  bool is_unix_peer() const { return ip_text == "unix"; }
  bool secure() const { return tls != nullptr; }
  std::string_view scheme() const { return secure() ? "https" : "http"; }
};

}  // namespace evenkeel::proxy
