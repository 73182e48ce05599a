#include "proxy/io/socket_address.hpp"

#include <cstring>

namespace evenkeel::proxy::io {
namespace {

constexpr std::size_t v4_offset = 12;  // in ::ffff:a.b.c.d

}  // namespace

SocketAddress::SocketAddress(const IpAddress& ip, std::uint16_t port) {
  if (ip.is_v4()) {
    v4_ = {.sin_family = AF_INET, .sin_port = htons(port)};
    std::memcpy(&v4_.sin_addr, &ip.bytes[v4_offset], sizeof(v4_.sin_addr));
  } else {
    v6_ = {.sin6_family = AF_INET6, .sin6_port = htons(port)};
    std::memcpy(&v6_.sin6_addr, ip.bytes.data(), sizeof(v6_.sin6_addr));
  }
}

SocketAddress::SocketAddress(std::string_view path) : local_{.sun_family = AF_UNIX} {
  path.copy(local_.sun_path, sizeof(local_.sun_path) - 1);
}

socklen_t SocketAddress::size() const {
  if (is_unix()) return sizeof(local_);
  return family() == AF_INET ? sizeof(v4_) : sizeof(v6_);
}

std::uint16_t SocketAddress::port() const {
  if (is_unix()) return 0;
  return ntohs(family() == AF_INET ? v4_.sin_port : v6_.sin6_port);
}

IpAddress SocketAddress::ip() const {
  IpAddress ip;
  if (family() == AF_INET) {
    ip.bytes[v4_offset - 2] = ip.bytes[v4_offset - 1] = 0xff;
    std::memcpy(&ip.bytes[v4_offset], &v4_.sin_addr, sizeof(v4_.sin_addr));
  } else if (family() == AF_INET6) {
    std::memcpy(ip.bytes.data(), &v6_.sin6_addr, sizeof(v6_.sin6_addr));
  }
  return ip;
}

}  // namespace evenkeel::proxy::io
