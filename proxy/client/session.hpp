#pragma once

#include <chrono>
#include <cstdint>

#include "proxy/exchange/downstream.hpp"
#include "proxy/exchange/worker_state.hpp"
#include "proxy/routing/client.hpp"
#include "proxy/transport/stream.hpp"

namespace evenkeel::proxy {

// A client that is still sending what nobody wants is heard out for so long, and no longer: closing
// on unread bytes resets the connection, which can take the response with it (RFC 9112, 9.6).
inline constexpr Duration linger_limit = std::chrono::seconds(15);
inline constexpr Duration linger_silence = std::chrono::seconds(3);

// The part of a client connection that its session works with.
struct Downstream final : DownstreamConnection {
  Downstream(WorkerState& own_worker, io::Task& own_task) : worker(own_worker), task(own_task) {}

  WorkerState& worker;
  io::Task& task;  // runs the session, and holds its deadline
  Stream stream{task};

  std::optional<proxy_protocol::Origin> origin() const override {
    if (client.is_unix_peer()) return std::nullopt;
    const IpAddress local =
        client.local_ip ? *client.local_ip : stream.socket().local_address().ip();
    return proxy_protocol::Origin{client.ip, local, client.port, client.local_port};
  }

  // What a session may take, if its response goes straight to the stream.
  std::size_t room() const { return stream.congested() ? 0 : stream.read_size(); }

  // After `stall` with output waiting: whether the client is in fact still reading, slowly.
  bool is_still_reading() const {
    const Duration stall = worker.settings().timeouts.stall;
    const Duration quiet = stream.socket().time_since_last_sent();
    if (quiet >= stall) {
      worker.counters.timeouts[metrics::Timeout::stall].add();
      return false;
    }
    task.expire_after(stall - quiet);
    return true;
  }
};

// One protocol, spoken on a client connection.
class Session {
 public:
  enum class Next : std::uint8_t {
    stay,
    close,   // once the output has gone
    linger,  // the same, but the client may still be sending
    reset,
    http2,  // the input begins with its preface
  };

  virtual ~Session() = default;

  virtual Next advance() = 0;
  virtual Next expire() = 0;
  // The worker has begun to drain. advance() follows.
  virtual void drain() = 0;
  // For its requests, beyond the connection's own buffers.
  virtual std::size_t held_bytes() const { return 0; }
};

}  // namespace evenkeel::proxy
