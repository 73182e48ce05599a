#pragma once

#include <atomic>
#include <vector>

#include "balancer/strategies/sampling.hpp"
#include "balancer/strategies/strategy.hpp"

namespace evenkeel::balancer {

// In turn, weights interleaved. Whose turn it is follows from one counter that workers share.
class RoundRobin final : public Strategy {
 public:
  explicit RoundRobin(const StrategySetup& setup) : turn_(setup.memory.turn) {
    for (BackendIndex index = 0; index < setup.group.size(); ++index) {
      weight_before_.push_back(weight_before_.back() + setup.group.weight(index));
      even_ = even_ && setup.group.weight(index) == setup.group.weight(0);
    }
  }

  std::optional<Choice> choose(const Candidates& candidates) const override {
    const std::uint64_t most_skipped = candidates.group.size() + (even_ ? 0 : draws_before_scan);
    std::uint64_t turn = turn_.load(std::memory_order_relaxed);
    for (std::uint64_t skipped = 0; skipped < most_skipped;) {
      const BackendIndex index = index_at(turn + skipped);
      if (!candidates.admits(index)) {
        if (++skipped == draws_before_scan && !candidates.admits_any()) return std::nullopt;
      } else if (turn_.compare_exchange_strong(turn, turn + skipped + 1)) {
        return index;
      } else {
        skipped = 0;
      }
    }
    // Nearly all the weight is out of service, and the next usable turn may be far away.
    const std::optional<BackendIndex> index = draw_by_weight(candidates);
    if (index) turn_ += most_skipped;
    return index;
  }

 private:
  // Halves the backends again and again, and deals the turns between the halves as evenly as their
  // weights allow, as Bresenham's line deals its steps. So no schedule is stored.
  BackendIndex index_at(std::uint64_t turn) const {
    BackendIndex first = 0;
    auto last = static_cast<BackendIndex>(weight_before_.size() - 1);
    if (even_) return static_cast<BackendIndex>(turn % last);
    turn %= weight_before_.back();
    while (last - first > 1) {
      const BackendIndex middle = first + (last - first) / 2;
      const std::uint64_t both = weight_before_[last] - weight_before_[first];
      const std::uint64_t upper = weight_before_[last] - weight_before_[middle];
      const Wide progress = Wide{turn} * upper;
      const auto upper_turns = static_cast<std::uint64_t>(progress / both);
      if (progress + upper >= Wide{upper_turns + 1} * both) {
        first = middle;
        turn = upper_turns;
      } else {
        last = middle;
        turn -= upper_turns;
      }
    }
    return first;
  }

  std::atomic<std::uint64_t>& turn_;
  std::vector<std::uint64_t> weight_before_{0};  // each backend, and the end
  bool even_ = true;
};

}  // namespace evenkeel::balancer
