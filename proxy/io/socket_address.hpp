#pragma once

#include <netinet/in.h>
#include <sys/socket.h>
#include <sys/un.h>

#include <cstdint>

#include "net/address.hpp"

namespace evenkeel::proxy::io {

// An IP address and port, or the path of a Unix socket, in the form that the kernel takes and
// gives.
class SocketAddress {
 public:
  SocketAddress() = default;
  SocketAddress(const IpAddress& ip, std::uint16_t port);
  explicit SocketAddress(std::string_view path);  // which the configuration has seen to fit

  IpAddress ip() const;  // all zeros for a Unix socket
  std::uint16_t port() const;
  bool is_unix() const { return family() == AF_UNIX; }
  int family() const { return any_.sa_family; }
  sockaddr* get() { return &any_; }
  const sockaddr* get() const { return &any_; }
  socklen_t size() const;

 private:
  union {
    sockaddr_un local_{};
    sockaddr_in6 v6_;
    sockaddr_in v4_;
    sockaddr any_;
  };
};

}  // namespace evenkeel::proxy::io
