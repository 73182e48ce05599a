#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace evenkeel {

// An IPv6 address, or an IPv4 address mapped into one (::ffff:a.b.c.d).
struct IpAddress {
  std::array<std::uint8_t, 16> bytes{};

  static std::optional<IpAddress> parse(std::string_view text);  // allocates nothing
  bool is_v4() const;
  std::string to_string() const;                         // canonical; IPv4 is dotted
  const std::string& write_to(std::string& into) const;  // the same, in its memory
  auto operator<=>(const IpAddress&) const = default;
};

struct Cidr {
  IpAddress network;
  unsigned prefix_bits = 128;  // of the 128, also for IPv4

  static std::optional<Cidr> parse(std::string_view text);  // also a bare address
  bool contains(const IpAddress& address) const;
};

struct Address {
  std::string host;  // lower case, canonical, no brackets; empty for a listener on every interface
  std::uint16_t port = 0;
  std::string path;  // of a Unix socket, which has no host and no port

  bool is_unix() const { return !path.empty(); }
  std::optional<IpAddress> ip() const { return IpAddress::parse(host); }
  std::string to_string() const;  // host:port, with brackets round IPv6; or unix:path
  auto operator<=>(const Address&) const = default;
};

}  // namespace evenkeel
