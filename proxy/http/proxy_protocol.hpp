#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "config/settings.hpp"

// The header by which one proxy tells the next whose connection it carries, in both versions of
// HAProxy's "The PROXY protocol".
namespace evenkeel::proxy::proxy_protocol {

struct Origin {
  IpAddress source;
  IpAddress destination;
  std::uint16_t source_port = 0;
  std::uint16_t destination_port = 0;

  bool operator==(const Origin&) const = default;
};

struct Header {
  enum class Kind : std::uint8_t { complete, incomplete, missing, malformed };

  Kind kind;
  std::size_t size = 0;
  std::optional<Origin> origin;  // absent: the connection's own addresses stand
};

// The header at the start of the input. It is at most 65,551 bytes, and only then parsed in full.
Header read(std::string_view input);

// With no origin, a header that says so: UNKNOWN, or LOCAL.
std::string write(config::ProxyProtocol version, const std::optional<Origin>& origin);

}  // namespace evenkeel::proxy::proxy_protocol
