#pragma once

#include <atomic>
#include <cstdint>
#include <memory>
#include <mutex>

#include "balancer/cache_line.hpp"
#include "balancer/retry_budget.hpp"
#include "balancer/strategies/latency_estimate.hpp"

namespace evenkeel::balancer {

class StickyTable;

// What strategies remember from one pick to the next.
struct alignas(cache_line) StrategyMemory {
  std::atomic<std::uint64_t> turn{0};  // round_robin
  PoolLatency latency;                 // peak_ewma
};

// What a pool keeps across reloads.
class PoolState {
 private:
  friend class Pool;

  RetryBudget retry_budget_;
  StrategyMemory strategy_memory_;
  std::mutex ejecting_;  // makes counting the ejected and ejecting one more a single step
  std::weak_ptr<StickyTable> sticky_table_;  // lives as long as a pool that uses it
};

}  // namespace evenkeel::balancer
