#pragma once

#include <cstdint>
#include <string>

#include "proxy/transport/stream.hpp"

namespace evenkeel::proxy::upstream {

struct Endpoint;

// Connects a stream to an endpoint: each of its addresses in turn, then TLS if it is used.
class Dialer {
 public:
  enum class Progress : std::uint8_t { connected, pending, unreachable, tls_failed, shortage };

  Dialer(Stream& stream, Endpoint& endpoint);

  Progress advance();
  // Gives up on the present address. Returns false if it was the last.
  bool try_next_address();
  std::string failure() const;

 private:
  std::size_t ip_index() const;
  void dial();
  bool lacks_resources() const;

  Stream& stream_;
  Endpoint& endpoint_;
  std::size_t first_;
  std::size_t skipped_ = 0;
};

}  // namespace evenkeel::proxy::upstream
