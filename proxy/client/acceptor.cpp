#include "proxy/client/acceptor.hpp"

#include <cerrno>

#include "proxy/io/socket.hpp"
#include "proxy/io/spare_descriptors.hpp"

namespace evenkeel::proxy {

Acceptor::Acceptor(WorkerState& worker, ConnectionLimiter& limiter, Listener listener,
                   OnAccept on_accept)
    : Task(worker.loop),
      worker_(worker),
      limiter_(limiter),
      listener_(std::move(listener)),
      on_accept_(std::move(on_accept)) {
  io::hold_spare_descriptors();
  expire();
}

void Acceptor::run() {
  constexpr int most_in_a_turn = 32;
  for (int i = 0; i < most_in_a_turn && accept_one(); ++i) {
  }
}

void Acceptor::accept_waiting() {
  for (int i = 0; i < SOMAXCONN && accept_one(); ++i) {
  }
}

bool Acceptor::accept_one() {
  static log::Throttle throttle;
  const bool is_short = !io::hold_spare_descriptors();
  if (is_short || limiter_.overwhelmed()) {
    if (is_short) worker_.close_idle_connections_everywhere();
    pause();
    return false;
  }
  io::SocketAddress peer;
  socklen_t size = sizeof(peer);
  Descriptor socket(
      ::accept4(listener_.socket->get(), peer.get(), &size, SOCK_NONBLOCK | SOCK_CLOEXEC));
  if (!socket) {
    const int error = errno;
    if (io::is_shortage(error)) {
      io::release_spare_descriptors();
      worker_.close_idle_connections_everywhere();
      throttle.warning(now(), "cannot accept on {}: {}", listener_.settings->address.to_string(),
                       log::reason(error));
      pause();
    }
    return false;
  }
  ConnectionLimiter::Permit permit = limiter_.admit(worker_.index);
  if (permit.over_limit()) throttle.warning(now(), "answering 503: limits.connections is reached");
  worker_.counters.accepted.add();
  on_accept_({std::move(permit), std::move(socket), peer.ip(), peer.port(), listener_.tls,
              listener_.settings});
  return true;
}

// The listener stays readable, so to go on watching it would be to spin.
void Acceptor::pause() {
  watch_.end();
  expire_after(std::chrono::milliseconds(100));
}

void Acceptor::expire() {
  if (!watch_.begin(listener_.socket->get(), EPOLLIN | EPOLLEXCLUSIVE)) pause();
}

}  // namespace evenkeel::proxy
