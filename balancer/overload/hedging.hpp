#pragma once

#include <array>
#include <atomic>
#include <cstdint>
#include <optional>

#include "balancer/recent_count.hpp"
#include "balancer/time.hpp"

namespace evenkeel::balancer {

// When a pool's requests are worth a second attempt, and how many may have one. Safe from any
// thread; of two racing samples one may be lost.
class Hedging {
 public:
  // How long an attempt waited for its head, or had waited when it was given up.
  void observe(Duration latency, bool answered);
  // A little over the recent 95th percentile. Nothing before that is known, or while most requests
  // take longer: then the pool is slowing down as a whole, and more work would not help.
  std::optional<Duration> automatic_delay() const;

  bool may_spend(double ratio, std::uint64_t requests, Time now) const {
    return static_cast<double>(hedges_.total(now)) < ratio * static_cast<double>(requests);
  }
  void spend(Time now) { hedges_.add(now); }

 private:
  static constexpr std::size_t bucket_count = 64;

  void revise();

  RecentCount hedges_;
  std::atomic<Duration> delay_{};  // zero: not known
  std::atomic<float> late_{0};     // the part of the latest attempts that outlasted it
  std::atomic<std::uint32_t> samples_{0};
  std::array<std::atomic<float>, bucket_count> buckets_{};  // four to each doubling, fading
};

}  // namespace evenkeel::balancer
