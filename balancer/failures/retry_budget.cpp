#include "balancer/failures/retry_budget.hpp"

namespace evenkeel::balancer {

bool RetryBudget::spend(double ratio, std::uint64_t requests, Time now) {
  const std::lock_guard lock(spending_);
  const bool within_floor = latest_retries_[oldest_] <= now - std::chrono::seconds(1);
  const bool within_ratio =
      static_cast<double>(retries_.total(now) + 1) <= ratio * static_cast<double>(requests);
  if (!within_floor && !within_ratio) return false;

  retries_.add(now);
  latest_retries_[oldest_] = now;
  oldest_ = (oldest_ + 1) % floor_per_second;
  return true;
}

}  // namespace evenkeel::balancer
