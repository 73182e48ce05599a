#pragma once

#include <cstdint>
#include <limits>
#include <optional>
#include <span>
#include <vector>

#include "balancer/hashing/huge_pages.hpp"

namespace evenkeel::balancer {

// Virtual nodes on a circle of 2^32 positions. A key has one or more probes, and belongs to the
// node that follows any of them most closely (Appleton and O'Reilly's multi-probe hashing).
//
// The nodes lie in a flat sorted array with room to spare, each at or soon after the slot that is
// in proportion to its position. A spare slot repeats the next node. So a probe reads one place.
class Ring {
 public:
  using Position = std::uint32_t;
  using Owner = std::uint32_t;

  struct Node {
    Position position;
    Owner owner;
  };

  // There must be a node. Of those at one position, the one given first comes first. Linear.
  Ring(std::vector<Node> nodes, std::uint32_t probes);

  std::uint32_t probes() const { return probes_; }

  // Expected constant time for each probe. Of probes equally close, the first wins.
  Owner owner(std::span<const Position> probes) const;

  // The owner on the ring that holds only the nodes of accepted owners.
  template <typename Accept>
  std::optional<Owner> owner_among(std::span<const Position> probes, Accept accept) const {
    std::optional<Owner> best;
    std::uint64_t closest = std::numeric_limits<std::uint64_t>::max();
    for (const Position probe : probes) {
      std::size_t at = successor(probe);
      for (std::size_t steps = 0; steps < size_; ++steps, at = wrapped(at + 1)) {
        const Position distance = nodes_[at].position - probe;
        if (distance >= closest) break;
        if (accept(nodes_[at].owner)) {
          best = nodes_[at].owner;
          closest = distance;
        }
      }
      if (!best) break;
    }
    return best;
  }

  // The probability that a random key falls to each owner, given which are usable. Linear.
  std::vector<double> shares(const std::vector<bool>& usable) const;

  // The usable owner that follows each of `count` evenly spaced positions; empty if none does.
  std::vector<Owner> picture(std::size_t count, const std::vector<bool>& usable) const;

 private:
  static constexpr std::size_t sentinels = 6;  // follow the nodes, at the last position

  std::size_t wrapped(std::size_t at) const { return at < size_ ? at : 0; }
  std::size_t home(Position position) const { return position * homes_ >> 32U; }
  std::vector<Node> nodes_of(const std::vector<bool>& usable) const;

  // The first node at or after a position.
  std::size_t successor(Position position) const {
    std::size_t at = home(position);
    // The first steps, which nearly always suffice, have no branch to mispredict.
    const Node* const near = &nodes_[at];
#pragma GCC unroll 6
    for (std::size_t step = 0; step < sentinels; ++step) at += near[step].position < position;
    while (nodes_[at].position < position) ++at;
    return wrapped(at);
  }

  std::vector<Node, HugePages<Node>> nodes_;
  std::size_t size_ = 0;  // without the sentinels
  std::uint64_t homes_;
  std::uint32_t probes_;
};

}  // namespace evenkeel::balancer
