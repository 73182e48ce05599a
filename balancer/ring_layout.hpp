#pragma once

#include <array>
#include <span>
#include <string_view>

#include "balancer/group.hpp"
#include "balancer/hashing/ring.hpp"
#include "balancer/options.hpp"

// Where backends and keys fall on a ring, in our own layout or in nginx's.
namespace evenkeel::balancer {

// The owners are the group's backends. Throws std::length_error beyond `max_virtual_nodes`.
Ring lay_out_ring(const Group& group, const StrategyOptions& options);

// The probes by which a key finds one of its owners, numbered from 0.
class KeyProbes {
 public:
  KeyProbes(std::string_view key, std::uint32_t choice, std::uint32_t count, bool like_nginx);

  std::span<const Ring::Position> positions() const { return {positions_.data(), count_}; }

 private:
  std::array<Ring::Position, max_probes> positions_;
  std::uint32_t count_;
};

}  // namespace evenkeel::balancer
