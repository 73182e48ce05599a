#pragma once

#include <array>
#include <cstdint>
#include <mutex>

#include "balancer/recent_count.hpp"
#include "balancer/time.hpp"

namespace evenkeel::balancer {

// Allows retries up to a ratio of the recent requests, and ten a second regardless.
class RetryBudget {
 public:
  static constexpr std::size_t floor_per_second = 10;

  RetryBudget() { latest_retries_.fill(Time::min()); }

  bool spend(double ratio, std::uint64_t requests, Time now);

 private:
  RecentCount retries_;
  std::mutex spending_;
  std::array<Time, floor_per_second> latest_retries_;  // a ring
  std::size_t oldest_ = 0;
};

}  // namespace evenkeel::balancer
