#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "balancer/alias_table.hpp"
#include "balancer/member.hpp"

namespace evenkeel::balancer {

// A member's place in its group. Strategies know backends by this number alone.
using BackendIndex = std::uint32_t;

// The members that one strategy chooses among: a pool's primaries, or a tier of backups. Those that
// take no new requests have no index, exactly as if they had been removed.
class Group {
 public:
  static constexpr BackendIndex large = 256;  // and more: too many to look at for each request

  // The members must outlive the group.
  Group(std::span<const Member> members, Member::Tier tier);

  BackendIndex size() const { return static_cast<BackendIndex>(indexes_.size()); }
  bool is_large() const { return size() >= large; }
  std::uint32_t member_index(BackendIndex index) const { return indexes_[index]; }
  const Member& member(BackendIndex index) const { return members_[indexes_[index]]; }
  Backend& backend(BackendIndex index) const { return *backends_[index]; }
  std::uint32_t weight(BackendIndex index) const { return weights_[index]; }
  std::uint64_t total_weight() const { return total_weight_; }
  bool has_limits() const { return has_limits_; }
  BackendIndex draw_by_weight(Random& random) const { return by_weight_.draw(random); }

  // The order that breaks ties in placement, which must not depend on the order in the file.
  std::vector<BackendIndex> indexes_by_identity() const;

 private:
  std::span<const Member> members_;
  std::vector<std::uint32_t> indexes_;
  std::vector<Backend*> backends_;
  std::vector<std::uint32_t> weights_;
  std::uint64_t total_weight_ = 0;
  bool has_limits_ = false;
  AliasTable by_weight_;
};

}  // namespace evenkeel::balancer
