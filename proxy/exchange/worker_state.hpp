#pragma once

#include <memory>
#include <random>

#include "balancer/random.hpp"
#include "metrics/counters.hpp"
#include "proxy/http/message.hpp"
#include "proxy/io/event_loop.hpp"
#include "proxy/routing/snapshot.hpp"
#include "proxy/upstream/connection.hpp"

namespace evenkeel::proxy {

// What the connections and exchanges of one worker share. Other threads read only the counters.
struct WorkerState {
  explicit WorkerState(std::size_t own_index) : index(own_index) {}

  const config::Settings& settings() const { return *snapshot->settings; }

  metrics::ClientCounters counters;
  const std::size_t index;
  io::EventLoop loop;
  balancer::Random random{std::uint64_t{std::random_device()()} << 32U | std::random_device()()};
  std::shared_ptr<const Snapshot> snapshot;
  upstream::ConnectionPool connections{index, counters};
  io::Pipe pipe;
  bool draining = false;

  // Messages are parsed into these and dealt with at once, so their memory is used again.
  http::RequestHead request;
  http::ResponseHead response;
  http::Fields trailers;
};

}  // namespace evenkeel::proxy
