#include "balancer/hashing/ring.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>
#include <utility>

namespace evenkeel::balancer {
namespace {

constexpr unsigned position_bits = 32;
constexpr std::uint64_t circumference = std::uint64_t{1} << position_bits;

// A radix sort: stable, and linear.
void sort_by_position(std::vector<Ring::Node>& nodes) {
  constexpr unsigned digit_bits = 8;
  constexpr std::uint32_t digits = 1U << digit_bits;
  std::vector<Ring::Node> sorted(nodes.size());
  for (unsigned shift = 0; shift < position_bits; shift += digit_bits) {
    const auto digit = [&](const Ring::Node& node) { return (node.position >> shift) % digits; };
    std::array<std::uint32_t, digits> next{};
    for (const Ring::Node& node : nodes) ++next[digit(node)];
    std::exclusive_scan(next.begin(), next.end(), next.begin(), 0U);
    for (const Ring::Node& node : nodes) sorted[next[digit(node)]++] = node;
    nodes.swap(sorted);
  }
}

}  // namespace

Ring::Ring(std::vector<Node> nodes, std::uint32_t probes)
    : homes_(nodes.size() + nodes.size() / 2), probes_(probes) {
  sort_by_position(nodes);
  std::size_t slots = 0;
  for (const Node& node : nodes) slots = std::max(slots, home(node.position)) + 1;
  const std::size_t with_sentinels = std::max<std::size_t>(slots, homes_) + sentinels;

  nodes_.reserve(with_sentinels);
  for (const Node& node : nodes) {
    nodes_.resize(std::max(nodes_.size(), home(node.position)) + 1, node);
  }
  size_ = slots;
  nodes_.resize(with_sentinels, {std::numeric_limits<Position>::max(), 0});
}

Ring::Owner Ring::owner(std::span<const Position> probes) const {
  // A large ring is not in the cache: wait for all the probes' nodes at once.
  for (const Position probe : probes) {
    __builtin_prefetch(&nodes_[home(probe)]);
    __builtin_prefetch(&nodes_[home(probe) + sentinels]);
  }

  Owner best = 0;
  std::uint64_t closest = circumference;
  for (const Position probe : probes) {
    const Node node = nodes_[successor(probe)];
    const std::uint64_t distance = Position{node.position - probe};
    best = distance < closest ? node.owner : best;
    closest = std::min(distance, closest);
  }
  return best;
}

std::vector<Ring::Node> Ring::nodes_of(const std::vector<bool>& usable) const {
  std::vector<Node> kept;
  kept.reserve(size_);
  for (const Node& node : std::span(nodes_).first(size_)) {
    const bool is_repeat = !kept.empty() && kept.back().position == node.position;
    if (usable[node.owner] && !is_repeat) kept.push_back(node);
  }
  return kept;
}

// Let S(x) be the chance that one probe is further than x from its node: the sum, over the gaps
// before the nodes, of what each has beyond x. The closest of k probes is between a and b away with
// chance S(a)^k - S(b)^k, and if no gap ends in that range, all longer gaps share it equally.
std::vector<double> Ring::shares(const std::vector<bool>& usable) const {
  std::vector<double> shares(usable.size());
  std::vector<Node> gaps = nodes_of(usable);
  if (gaps.empty()) return shares;
  if (gaps.front().position == gaps.back().position) {  // one gap, too long for a Position
    shares[gaps.front().owner] = 1;
    return shares;
  }
  Position previous = gaps.back().position;
  for (Node& node : gaps) node.position -= std::exchange(previous, node.position);
  sort_by_position(gaps);

  std::uint64_t beyond = circumference;  // S(x), in positions
  std::uint64_t longer_gaps = gaps.size();
  Position reached = 0;
  double all_further = 1;
  double share = 0;
  for (const auto [length, owner] : gaps) {
    if (length > reached) {
      beyond -= (length - std::exchange(reached, length)) * longer_gaps;
      const double further = std::pow(static_cast<double>(beyond) / circumference, probes_);
      share += (std::exchange(all_further, further) - further) / static_cast<double>(longer_gaps);
    }
    shares[owner] += share;
    --longer_gaps;
  }
  return shares;
}

std::vector<Ring::Owner> Ring::picture(std::size_t count, const std::vector<bool>& usable) const {
  std::vector<Owner> owners;
  for (std::size_t point = 0; point < count; ++point) {
    const auto position = static_cast<Position>(point * circumference / count);
    const auto owner = owner_among({&position, 1}, [&](Owner each) { return usable[each]; });
    if (!owner) break;
    owners.push_back(*owner);
  }
  return owners;
}

}  // namespace evenkeel::balancer
