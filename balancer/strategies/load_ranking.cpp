#include "balancer/strategies/load_ranking.hpp"

#include <algorithm>
#include <utility>

namespace evenkeel::balancer {
namespace {

constexpr Duration ranking_lifetime = std::chrono::milliseconds(50);

}  // namespace

LoadRanking::LoadRanking(const Group& group, const EndedLeases& ended)
    : ended_(ended),
      leaves_(group.size()),
      index_of_member_(group.member_index(leaves_ - 1) + 1),
      tree_(std::size_t{2} * leaves_) {
  for (BackendIndex index = 0; index < leaves_; ++index)
    index_of_member_[group.member_index(index)] = index;
}

std::optional<BackendIndex> LoadRanking::least_loaded(const Candidates& candidates) {
  if (!candidates.are_ordinary() || is_in_use_.test_and_set()) return std::nullopt;
  const std::optional<BackendIndex> index = find(candidates);
  is_in_use_.clear();
  return index;
}

std::optional<BackendIndex> LoadRanking::find(const Candidates& candidates) {
  Candidates all = candidates;
  all.least_warmth = 0;
  catch_up(all);
  while (tree_[1].weight > 0) {
    const BackendIndex index = draw(candidates.request.random);
    if (!refresh(index, all)) return candidates.admits(index) ? std::optional(index) : std::nullopt;
  }
  return std::nullopt;
}

LoadRanking::Node LoadRanking::leaf_for(BackendIndex index, const Candidates& all) {
  return all.admits(index) ? Node{all.load_for_weight(index), all.group.weight(index)} : Node{};
}

LoadRanking::Node LoadRanking::winner_below(std::size_t node) const {
  const Node& left = tree_[2 * node];
  const Node& right = tree_[2 * node + 1];
  const double load = std::min(left.load, right.load);
  return {load, (left.load == load ? left.weight : 0) + (right.load == load ? right.weight : 0)};
}

// Returns whether the backend had changed.
bool LoadRanking::refresh(BackendIndex index, const Candidates& all) {
  std::size_t node = std::size_t{leaves_} + index;
  const Node leaf = leaf_for(index, all);
  if (std::exchange(tree_[node], leaf) == leaf) return false;
  while ((node /= 2) > 0) {
    const Node winner = winner_below(node);
    if (std::exchange(tree_[node], winner) == winner) break;
  }
  return true;
}

void LoadRanking::catch_up(const Candidates& all) {
  const std::uint64_t ends = ended_.count();
  const std::uint64_t first = std::exchange(ends_seen_, ends);
  if (all.request.now < stale_at_ && ends - first <= EndedLeases::kept) {
    for (std::uint64_t number = first; number < ends; ++number) {
      const std::uint32_t member = ended_.member_of(number);  // perhaps of an earlier pool
      if (member >= index_of_member_.size()) continue;
      if (const std::optional<BackendIndex> index = index_of_member_[member]) refresh(*index, all);
    }
    return;
  }
  for (BackendIndex index = 0; index < leaves_; ++index)
    tree_[leaves_ + index] = leaf_for(index, all);
  for (std::size_t node = leaves_ - 1; node > 0; --node) tree_[node] = winner_below(node);
  stale_at_ = all.request.now + ranking_lifetime;
}

BackendIndex LoadRanking::draw(Random& random) const {
  std::uint64_t lot = random.below(tree_[1].weight);
  std::size_t node = 1;
  while (node < leaves_) {
    node *= 2;
    const std::uint64_t on_the_left = tree_[node].load == tree_[1].load ? tree_[node].weight : 0;
    if (lot < on_the_left) continue;
    lot -= on_the_left;
    ++node;
  }
  return static_cast<BackendIndex>(node - leaves_);
}

}  // namespace evenkeel::balancer
