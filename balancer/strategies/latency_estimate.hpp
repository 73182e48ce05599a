#pragma once

#include <atomic>

#include "balancer/time.hpp"

namespace evenkeel::balancer {

// What `peak_ewma` has learnt of a backend. Of two racing updates one may be lost, which only
// thins the sample.
struct LatencyEstimate {
  void forget() { seconds = 0; }

  std::atomic<double> seconds{0};  // zero until measured
  std::atomic<double> failing{0};  // the part of its recent attempts that failed
  std::atomic<Time> updated{};
};

// And of a pool.
struct PoolLatency {
  std::atomic<double> typical_seconds{0};
};

}  // namespace evenkeel::balancer
