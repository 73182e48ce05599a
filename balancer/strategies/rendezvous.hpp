#pragma once

#include <limits>
#include <vector>

#include "balancer/hashing/stable_hash.hpp"
#include "balancer/strategies/sampling.hpp"
#include "balancer/strategies/strategy.hpp"

namespace evenkeel::balancer {

// The backend with the highest score, weight ÷ -ln u, where u is a hash of key and identity. The
// reciprocals are exponential waiting times, and the shortest is each one's exactly by weight.
class Rendezvous final : public Strategy {
 public:
  explicit Rendezvous(const StrategySetup& setup) {
    for (const BackendIndex index : setup.group.indexes_by_identity()) {
      entrants_.push_back({hash_text(setup.group.member(index).identity), index});
    }
  }

  std::optional<Choice> choose(const Candidates& candidates) const override {
    if (!candidates.has_key()) return least_loaded_of_sample(candidates);
    const std::uint64_t key = hash_text(*candidates.request.key);
    std::optional<BackendIndex> best;
    double shortest = std::numeric_limits<double>::infinity();
    for (const auto [identity, index] : entrants_) {
      const double weight = candidates.group.weight(index);
      const double complement = fraction(hash_pair(key, identity));
      // -ln u is at least 1 - u, which rules out most without a logarithm. The slack is far more
      // than any rounding, so this never changes the winner.
      if (0.999 * complement > shortest * weight || !candidates.admits(index)) continue;
      if (const double wait = -stable_log(1 - complement) / weight; wait < shortest) {
        best = index;
        shortest = wait;
      }
    }
    return best;
  }

 private:
  struct Entrant {
    std::uint64_t identity_hash;
    BackendIndex index;
  };

  std::vector<Entrant> entrants_;
};

}  // namespace evenkeel::balancer
