#pragma once

#include <functional>

#include "proxy/client/connection_limiter.hpp"
#include "proxy/client/listener.hpp"
#include "proxy/exchange/worker_state.hpp"

namespace evenkeel::proxy {

// A connection that has been accepted and not yet taken up by a worker.
struct AcceptedSocket {
  ConnectionLimiter::Permit permit;
  Descriptor socket;
  IpAddress ip;
  std::uint16_t port;
  std::shared_ptr<const tls::ServerContext> tls;
  std::shared_ptr<const config::Listener> listener;
};

// One worker's hand on one listener.
class Acceptor final : public io::Task {
 public:
  using OnAccept = std::function<void(AcceptedSocket)>;

  Acceptor(WorkerState& worker, ConnectionLimiter& limiter, Listener listener, OnAccept on_accept);

  const Listener& listener() const { return listener_; }
  void update(const Listener& on_same_socket) { listener_ = on_same_socket; }
  // Before the socket closes, which would reset the connections in its queue.
  void accept_waiting();

 private:
  void run() override;
  void expire() override;
  bool accept_one();
  void pause();

  WorkerState& worker_;
  ConnectionLimiter& limiter_;
  Listener listener_;
  OnAccept on_accept_;
  io::Watch watch_{*this};
};

}  // namespace evenkeel::proxy
