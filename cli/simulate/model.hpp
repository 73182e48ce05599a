#pragma once

#include <cstdint>
#include <functional>
#include <span>
#include <vector>

#include "balancer/options.hpp"
#include "balancer/random.hpp"

// The proxy's own pools, limits, queues, hedges and ejection, in front of backends that queue for
// their workers and do all the work that they are sent, even if its client has left. Times are
// seconds.
namespace evenkeel::cli {

struct ModelRequest {
  double time = 0;
  double work = 1;    // in service times; a long poll has none, and takes no worker
  double poll = 0;    // how long a long poll waits for its event
  double upload = 0;  // how long its body takes to arrive
  std::uint32_t replica = 0;
  std::uint16_t folder = 0;  // with the number, its URL
  std::uint16_t number = 0;
  bool fails = false;  // every backend would answer it with a 500
};

struct ModelBackend {
  std::uint32_t workers = 1;
  double service = 0;  // the time for one unit of work
};

struct ModelSite {
  std::uint32_t backends = 1;
  std::uint32_t replicas = 1;
  std::function<ModelBackend(std::size_t index, double time)> backend;
  double client_timeout = 1;
  double pauses = 0;   // the part of attempts that take `pause_factor` times as long
  double turn_on = 0;  // until then, the pool has no limit and no hedges

  static constexpr double pause_factor = 25;
};

struct ModelResult {
  enum class Fate : std::uint8_t { waiting, answered, failed, refused, gave_up };

  Fate fate = Fate::waiting;
  std::uint8_t attempts = 0;
  double latency = 0;  // from the end of its upload
};

struct ModelRun {
  std::vector<ModelResult> results;  // one for each request
  std::uint32_t ejections = 0;
};

double draw_exponential(balancer::Random& random);

// The requests are in order of time.
ModelRun play(const ModelSite& site, std::span<const ModelRequest> requests,
              const balancer::PoolOptions& policy, std::uint64_t seed);

}  // namespace evenkeel::cli
