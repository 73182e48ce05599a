#include "proxy/control/listening_sockets.hpp"

#include <netinet/tcp.h>

#include <limits>
#include <system_error>
#include <vector>

#include "proxy/io/socket_address.hpp"

namespace evenkeel::proxy {
namespace {

void set_option(int fd, int level, int name, bool on) {
  const int value = on ? 1 : 0;
  ::setsockopt(fd, level, name, &value, sizeof(value));
}

// Returns an errno value, or 0.
int open_socket(Descriptor& socket, const io::SocketAddress& address, bool both_families,
                std::vector<int> sharers) {
  socket = Descriptor(::socket(address.family(), SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
  if (!socket) return errno;
  const int fd = socket.get();
  set_option(fd, SOL_SOCKET, SO_REUSEADDR, true);
  set_option(fd, IPPROTO_TCP, TCP_NODELAY, true);  // accepted sockets inherit it
  if (address.family() == AF_INET6) set_option(fd, IPPROTO_IPV6, IPV6_V6ONLY, !both_families);

  // Only for this moment: a port left open to sharing would let a second copy start unnoticed.
  if (!sharers.empty()) sharers.push_back(fd);
  for (const int sharer : sharers) set_option(sharer, SOL_SOCKET, SO_REUSEPORT, true);
  const bool listening = ::bind(fd, address.get(), address.size()) == 0 &&
                         ::listen(fd, std::numeric_limits<int>::max()) == 0;
  const int error = listening ? 0 : errno;
  for (const int sharer : sharers) set_option(sharer, SOL_SOCKET, SO_REUSEPORT, false);
  return error;
}

}  // namespace

std::shared_ptr<const Descriptor> listen_on(const config::Address& address,
                                            const ListeningSockets& held,
                                            const std::set<config::Address>& wanted) {
  if (const auto found = held.find(address); found != held.end()) return found->second;
  std::vector<int> leaving;
  for (const auto& [other, socket] : held) {
    if (other.port == address.port && !wanted.contains(other)) leaving.push_back(socket->get());
  }

  Descriptor socket;
  const bool everywhere = address.host.empty();
  const config::IpAddress ip = everywhere ? config::IpAddress{} : *address.ip();
  int error = open_socket(socket, {ip, address.port}, everywhere, leaving);
  if (error == EAFNOSUPPORT && everywhere) {
    error =
        open_socket(socket, {*config::IpAddress::parse("0.0.0.0"), address.port}, false, leaving);
  }
  if (error != 0) throw std::system_error(error, std::generic_category());
  return std::make_shared<const Descriptor>(std::move(socket));
}

}  // namespace evenkeel::proxy
