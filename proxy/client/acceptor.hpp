#pragma once

#include <functional>

#include "proxy/client/census.hpp"
#include "proxy/client/listener.hpp"
#include "proxy/exchange/worker_state.hpp"

namespace evenkeel::proxy {

// A connection that has been accepted and not yet taken up by a worker.
struct Arrival {
  Census::Seat seat;
  Descriptor socket;
  config::IpAddress ip;
  std::uint16_t port;
  std::shared_ptr<const tls::ServerContext> tls;
  std::shared_ptr<const config::Listener> listener;
};

// One worker's hand on one listener.
class Acceptor final : public io::Task {
 public:
  using OnArrival = std::function<void(Arrival)>;

  Acceptor(WorkerState& worker, Census& census, Listener listener, OnArrival on_arrival);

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
  Census& census_;
  Listener listener_;
  OnArrival on_arrival_;
  io::Watch watch_{*this};
};

}  // namespace evenkeel::proxy
