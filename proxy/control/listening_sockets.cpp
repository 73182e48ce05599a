#include "proxy/control/listening_sockets.hpp"

#include <netinet/tcp.h>
#include <sys/stat.h>
#include <sys/un.h>

#include <limits>
#include <system_error>
#include <vector>

#include "proxy/io/log.hpp"
#include "proxy/io/socket_address.hpp"

namespace evenkeel::proxy {
namespace {

constexpr int longest_queue = std::numeric_limits<int>::max();  // net.core.somaxconn decides

[[noreturn]] void fail(int error) { throw std::system_error(error, std::generic_category()); }

Descriptor stream_socket(int family) {
  return Descriptor(::socket(family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
}

void set_option(int fd, int level, int name, bool on) {
  const int value = on ? 1 : 0;
  ::setsockopt(fd, level, name, &value, sizeof(value));
}

// Returns an errno value, or 0.
int open_socket(Descriptor& socket, const io::SocketAddress& address, bool both_families,
                std::vector<int> sharers) {
  socket = stream_socket(address.family());
  if (!socket) return errno;
  const int fd = socket.get();
  set_option(fd, SOL_SOCKET, SO_REUSEADDR, true);
  set_option(fd, IPPROTO_TCP, TCP_NODELAY, true);  // accepted sockets inherit it
  if (address.family() == AF_INET6) set_option(fd, IPPROTO_IPV6, IPV6_V6ONLY, !both_families);

  // Only for this moment: a port left open to sharing would let a second copy start unnoticed.
  if (!sharers.empty()) sharers.push_back(fd);
  for (const int sharer : sharers) set_option(sharer, SOL_SOCKET, SO_REUSEPORT, true);
  const bool listening =
      ::bind(fd, address.get(), address.size()) == 0 && ::listen(fd, longest_queue) == 0;
  const int error = listening ? 0 : errno;
  for (const int sharer : sharers) set_option(sharer, SOL_SOCKET, SO_REUSEPORT, false);
  return error;
}

Descriptor open_tcp(const Address& address, const std::vector<int>& leaving) {
  Descriptor socket;
  const bool everywhere = address.host.empty();
  const IpAddress ip = everywhere ? IpAddress{} : *address.ip();
  int error = open_socket(socket, {ip, address.port}, everywhere, leaving);
  if (error == EAFNOSUPPORT && everywhere) {
    error = open_socket(socket, {*IpAddress::parse("0.0.0.0"), address.port}, false, leaving);
  }
  if (error != 0) fail(error);
  return socket;
}

// Only a socket that nobody listens on is removed.
void remove_if_stale(const sockaddr_un& name) {
  struct stat status{};
  if (::lstat(name.sun_path, &status) != 0) return;
  if (!S_ISSOCK(status.st_mode)) fail(EEXIST);
  const Descriptor caller = stream_socket(AF_UNIX);
  if (!caller) fail(errno);
  const bool refused =
      ::connect(caller.get(), reinterpret_cast<const sockaddr*>(&name), sizeof(name)) != 0 &&
      errno == ECONNREFUSED;
  if (!refused) fail(EADDRINUSE);
  if (::unlink(name.sun_path) != 0) fail(errno);
}

std::shared_ptr<ListeningSocket> open_unix(const Address& address, std::optional<unsigned> mode) {
  sockaddr_un name{.sun_family = AF_UNIX};
  if (address.path.size() >= sizeof(name.sun_path)) fail(ENAMETOOLONG);
  address.path.copy(name.sun_path, address.path.size());
  remove_if_stale(name);

  Descriptor socket = stream_socket(AF_UNIX);
  const int fd = socket.get();
  if (!socket) fail(errno);
  // The file is born with the socket's own mode less the umask, so it is never too open.
  if (mode) ::fchmod(fd, *mode);
  if (::bind(fd, reinterpret_cast<const sockaddr*>(&name), sizeof(name)) != 0) fail(errno);
  auto listening = std::make_shared<ListeningSocket>(std::move(socket), address);
  listening->set_file_mode(mode);
  if (::listen(fd, longest_queue) != 0) fail(errno);
  return listening;
}

mode_t mode_by_umask() {
  static const mode_t mask = [] {
    const mode_t present = ::umask(S_IRWXG | S_IRWXO);  // it can be read only by setting it
    ::umask(present);
    return present;
  }();
  return ACCESSPERMS & ~mask;
}

}  // namespace

ListeningSocket::ListeningSocket(Descriptor socket, const Address& address)
    : socket_(std::move(socket)), path_(address.path), file_(file_at_path()) {}

// Before the socket closes: until then its file's number cannot pass to another file.
ListeningSocket::~ListeningSocket() {
  if (file_ && !keeps_file_ && file_at_path() == file_) ::unlink(path_.c_str());
}

std::optional<ListeningSocket::FileId> ListeningSocket::file_at_path() const {
  struct stat status{};
  if (::lstat(path_.c_str(), &status) != 0 || !S_ISSOCK(status.st_mode)) return std::nullopt;
  return FileId{status.st_dev, status.st_ino};
}

void ListeningSocket::set_file_mode(std::optional<unsigned> mode) {
  if (std::exchange(mode_, mode) == mode || !file_ || file_at_path() != file_) return;
  if (::chmod(path_.c_str(), mode ? *mode : mode_by_umask()) != 0) {
    log::warning("cannot set the mode of {}: {}", path_, log::reason(errno));
  }
}

std::shared_ptr<ListeningSocket> listen_on(const Address& address,
                                           std::optional<unsigned> file_mode,
                                           const ListeningSockets& held,
                                           const std::set<Address>& wanted) {
  if (const auto found = held.find(address); found != held.end()) return found->second;
  if (address.is_unix()) return open_unix(address, file_mode);
  std::vector<int> leaving;
  for (const auto& [other, socket] : held) {
    if (other.port != address.port || wanted.contains(other)) continue;
    leaving.push_back(socket->descriptor().get());
  }
  return std::make_shared<ListeningSocket>(open_tcp(address, leaving), address);
}

}  // namespace evenkeel::proxy
