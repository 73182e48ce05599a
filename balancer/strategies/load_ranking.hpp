#pragma once

#include <atomic>
#include <cstdint>
#include <limits>
#include <optional>
#include <vector>

#include "balancer/candidates.hpp"
#include "balancer/strategies/ended_leases.hpp"

namespace evenkeel::balancer {

// Finds a large group's least loaded in logarithmic time, by a tournament over the loads last seen.
//
// A load that has risen is noticed when its backend wins, and one that has fallen from the ended
// leases. Whatever else favours a backend, such as its backend coming up, is noticed within 50 ms.
class LoadRanking {
 public:
  // `ended` must outlive it.
  LoadRanking(const Group& group, const EndedLeases& ended);

  // Among equals, one drawn by weight. Nothing if only a pass over the group can tell, or if
  // another worker is asking: nobody waits.
  std::optional<BackendIndex> least_loaded(const Candidates& candidates);

 private:
  static constexpr double left_out = std::numeric_limits<double>::infinity();

  // The lowest load of the backends below it, and the weight of those that have that load.
  struct Node {
    double load = left_out;
    std::uint64_t weight = 0;

    bool operator==(const Node&) const = default;
  };

  std::optional<BackendIndex> find(const Candidates& candidates);
  static Node leaf_for(BackendIndex index, const Candidates& all);
  Node winner_below(std::size_t node) const;
  bool refresh(BackendIndex index, const Candidates& all);
  void catch_up(const Candidates& all);
  BackendIndex draw(Random& random) const;

  const EndedLeases& ended_;
  const BackendIndex leaves_;
  std::vector<std::optional<BackendIndex>> index_of_member_;

  std::atomic_flag is_in_use_;  // by one worker, who alone may touch what follows
  // The root is 1, and the children of n are 2n and 2n + 1. The backends are last.
  std::vector<Node> tree_;
  std::uint64_t ends_seen_ = 0;
  Time stale_at_ = Time::min();
};

}  // namespace evenkeel::balancer
