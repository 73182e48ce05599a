#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>

#include "proxy/http/proxy_protocol.hpp"
#include "proxy/transport/stream.hpp"

namespace evenkeel::proxy::upstream {

struct Endpoint;

// Connects a stream to an endpoint: each of its addresses in turn, then the PROXY header and TLS,
// where those are used.
class Dialer {
 public:
  enum class Progress : std::uint8_t {
    connected,
    pending,
    refused,  // by every address, and at once
    unreachable,
    tls_failed,
    wrong_protocol,  // found out by whoever speaks next
    shortage,
  };

  Dialer(Stream& stream, Endpoint& endpoint, config::Protocol protocol = config::Protocol::http1,
         const std::optional<proxy_protocol::Origin>& origin = {});

  Progress advance();
  // Gives up on the present address. Returns false if it was the last.
  bool try_next_address();
  // While `advance` still says `pending`, it names the step that has timed out.
  std::string failure() const;

 private:
  std::size_t ip_index() const;
  void dial();
  bool lacks_resources() const;
  std::optional<proxy_protocol::Origin> take_origin();
  Progress on_connected();

  Stream& stream_;
  Endpoint& endpoint_;
  std::unique_ptr<const proxy_protocol::Origin> origin_;
  std::uint32_t first_;
  std::uint32_t skipped_ = 0;
  config::Protocol protocol_;
  bool has_timed_out_ = false;
};

}  // namespace evenkeel::proxy::upstream
