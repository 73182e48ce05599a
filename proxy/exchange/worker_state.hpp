#pragma once

#include <memory>
#include <random>

#include "balancer/random.hpp"
#include "metrics/counters.hpp"
#include "proxy/http/error.hpp"
#include "proxy/http/message.hpp"
#include "proxy/io/event_loop.hpp"
#include "proxy/routing/snapshot.hpp"
#include "proxy/upstream/connections.hpp"

namespace evenkeel::proxy {

// The metrics count a TCP connection with the upgrades.
inline constexpr unsigned status_of_tunnels = 101;

static_assert(error_kinds.size() <= metrics::most_error_kinds);

enum class CloseScope : std::uint8_t { tunnels, all_requests };

// An exchange that has gone to a pool.
class OpenRequest {
 public:
  // May end the exchange, but destroys none.
  virtual void close_if_to(const upstream::Backend& backend, CloseScope scope) = 0;

  io::ListHook worker_hook;

 protected:
  ~OpenRequest() = default;
};

// How a worker that drains treats the clients that have no request under way.
struct DrainTerms {
  Duration grace{};                 // for one more request, whose answer says to reconnect
  bool spares_new_clients = false;  // one that is yet to send its first keeps its usual time
};

// What the connections and exchanges of one worker share. Other threads read only the counters.
struct WorkerState {
  explicit WorkerState(std::size_t own_index) : index(own_index) {}

  const config::Settings& settings() const { return *snapshot->settings; }
  bool hurries_new_clients() const { return draining && !drain_terms.spares_new_clients; }
  Duration new_client_timeout() const {
    return hurries_new_clients() ? drain_terms.grace : settings().timeouts.request_head;
  }
  Duration idle_client_timeout() const {
    return draining ? drain_terms.grace : settings().timeouts.keep_alive;
  }
  void close_requests_to(const upstream::Backend& backend, CloseScope scope) {
    for (OpenRequest& each : open_requests) each.close_if_to(backend, scope);
  }

  metrics::ClientCounters counters;
  const std::size_t index;
  io::EventLoop loop;
  balancer::Random random{std::uint64_t{std::random_device()()} << 32U | std::random_device()()};
  std::shared_ptr<const Snapshot> snapshot;
  upstream::Connections connections{loop, index, counters};
  io::List<OpenRequest, &OpenRequest::worker_hook> open_requests;
  io::Pipe pipe;
  bool draining = false;
  DrainTerms drain_terms;
  std::string_view closing_reason;  // set while the proxy closes a connection by its own choice
  // For want of descriptors. Other workers follow in their own time.
  std::function<void()> close_idle_connections_everywhere;

  // Messages are parsed into these and dealt with at once, so their memory is used again.
  http::RequestHead request;
  http::ResponseHead response;
  http::Fields trailers;
};

}  // namespace evenkeel::proxy
