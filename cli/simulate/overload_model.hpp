#pragma once

#include <array>
#include <cstdint>
#include <vector>

#include "balancer/options.hpp"
#include "cli/report/progress.hpp"
#include "cli/simulate/simulate.hpp"

// The proxy's own pools, limits, queues and hedges, in front of backends that queue for their
// workers and do all the work that they are sent, even if its client has left.
namespace evenkeel::cli {

// What became of the requests that arrived in one third of a run, once it had settled.
struct Period {
  std::uint64_t requests = 0;
  std::uint64_t attempts = 0;
  std::uint64_t refused = 0;
  std::uint64_t gave_up = 0;
  std::vector<double> latencies_ms;  // of the rest
};

// Requests a second that the pool can serve, before any change.
double capacity_of(const SimulateOverloadOptions& scene);

// Every policy meets the same arrivals. Progress advances once for each.
std::array<Period, 3> play(const SimulateOverloadOptions& scene,
                           const balancer::PoolOptions& policy, Progress& progress);

}  // namespace evenkeel::cli
