#pragma once

#include <memory>

#include "proxy/client/acceptor.hpp"
#include "proxy/client/session.hpp"

namespace evenkeel::proxy {

// A client connection, from its PROXY header and its handshake to its close. It owns itself.
class ClientConnection final : public io::Task {
 public:
  ClientConnection(WorkerState& worker, AcceptedSocket accepted);

  const Client& client() const { return downstream_.client; }
  void drain();
  std::size_t held_bytes() const;
  void close_for_memory();  // destroys it

  io::ListHook worker_hook;

 private:
  enum class State : std::uint8_t {
    preamble,
    handshake,
    serving,
    closing,
    closing_gently,
    lingering,
    closed
  };

  void run() override;
  void expire() override;
  void read_preamble();
  void refuse_preamble(metrics::Preamble why);
  void greet();
  void shake_hands();
  void serve(std::unique_ptr<Session> session);
  void follow(Session::Next next);
  void close();
  void linger();

  ConnectionLimiter::Permit permit_;
  Downstream downstream_;
  std::shared_ptr<const tls::ServerContext> tls_context_;  // until the handshake ends
  std::unique_ptr<Session> session_;
  Time linger_end_;
  State state_ = State::handshake;
};

}  // namespace evenkeel::proxy
