#pragma once

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cmath>
#include <cstdint>

#include "balancer/time.hpp"

// What `peak_ewma` learns. Times are seconds. Of two racing updates one may be lost, which only
// thins the sample.
namespace evenkeel::balancer {

inline double in_seconds(Duration duration) {
  return std::chrono::duration<double>(duration).count();
}

// The answers of a pool as a whole.
class PoolLatency {
 public:
  // Answers faster than this are all equally fast.
  static constexpr double noise = 1e-3;

  struct Norm {
    double typical;
    double tolerance;  // within this factor of typical, a difference may be chance

    bool is_near(double seconds) const {
      return seconds <= typical * tolerance && seconds * tolerance >= typical;
    }
  };

  Norm norm() const {
    return {std::max(typical_.load(relaxed), noise), 1.15 + 1.25 * scatter_.load(relaxed)};
  }

  void learn(double answer, double expected) {
    constexpr std::uint32_t remembered = 100;  // answers
    const std::uint32_t count = std::min(count_.load(relaxed) + 1, remembered);
    const double typical = typical_.load(relaxed);
    const double clipped = count == 1 ? answer : std::min(answer, 4 * typical);
    const double miss = expected == 0 ? 0 : std::min(1.0, std::abs(answer / expected - 1));
    typical_.store(std::lerp(typical, clipped, 1.0 / count), relaxed);
    scatter_.store(std::lerp(scatter_.load(relaxed), miss, 1.0 / count), relaxed);
    count_.store(count, relaxed);
  }

 private:
  static constexpr auto relaxed = std::memory_order_relaxed;

  std::atomic<double> typical_{0};
  std::atomic<double> scatter_{0};  // by what part an answer misses its backend's estimate
  std::atomic<std::uint32_t> count_{0};
};

// Those of one backend.
struct LatencyEstimate {
  enum class Last : std::uint8_t { usual, peak, failure };  // a peak is far slower than usual

  void forget() {
    seconds = 0;
    slow = failing = 0;
    last = Last::usual;
    silent_since = Time::max();
  }

  std::atomic<double> seconds{0};  // zero until measured
  std::atomic<Time> updated{};
  std::atomic<Time> picked{};
  std::atomic<Time> silent_since{Time::max()};  // its first pick since its last answer
  std::atomic<float> slow{0};                   // the part of its last few answers that were slow
  std::atomic<float> failing{0};                // the part of its recent attempts that failed
  std::atomic<Last> last{Last::usual};
};

}  // namespace evenkeel::balancer
