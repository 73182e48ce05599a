#pragma once

#include <algorithm>
#include <atomic>
#include <cmath>
#include <cstdint>

#include "balancer/time.hpp"

// What `peak_ewma` learns. A level is the logarithm of a latency in seconds, so that a difference
// of levels is a ratio. Of two racing updates one may be lost, which only thins the sample.
namespace evenkeel::balancer {

// The mean of a pool's last thirty or so samples. With more, it would lag behind a "shift".
class MovingMean {
 public:
  double value() const { return value_.load(std::memory_order_relaxed); }
  bool is_empty() const { return count_.load(std::memory_order_relaxed) == 0; }

  void add(double sample) {
    const float count = std::min(count_.load(std::memory_order_relaxed) + 1, 30.F);
    value_.store(static_cast<float>(value() + (sample - value()) / count),
                 std::memory_order_relaxed);
    count_.store(count, std::memory_order_relaxed);
  }

 private:
  std::atomic<float> value_{0};
  std::atomic<float> count_{0};
};

struct PoolLatency {
  // Seconds: about twice the mean latency.
  double long_wait() const { return 2 * std::exp(level.value() + scatter.value() / 2); }

  MovingMean level;
  MovingMean scatter;      // by how much a response misses its own backend's level
  MovingMean concurrency;  // that a request met at its backend, itself included
  MovingMean lingering;    // a backend's requests that later ones have overtaken
  MovingMean blocking;     // the part of long waits that held up the next request
};

struct LatencyEstimate {
  void forget() { samples = failing = 0; }

  std::atomic<float> level{0};
  std::atomic<float> excess{0};   // over the pool's level, as that was at each response
  std::atomic<float> samples{0};  // that those two rest on
  std::atomic<float> failing{0};  // the part of its recent attempts that failed
  std::atomic<Time> updated{};
  std::atomic<Time> silent_since{};  // its last response, or a later pick that found it idle
  // Its attempts are numbered. The count may wrap.
  std::atomic<std::uint32_t> last_sent{0};
  std::atomic<std::uint32_t> last_answered{0};
};

}  // namespace evenkeel::balancer
