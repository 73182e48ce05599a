#include "balancer/group.hpp"

#include <algorithm>
#include <numeric>

namespace evenkeel::balancer {

Group::Group(std::span<const Member> members, Member::Tier tier) : members_(members) {
  for (std::uint32_t index = 0; index < members.size(); ++index) {
    const Member& member = members[index];
    if (!member.takes_new_requests() || member.tier() != tier) continue;
    indexes_.push_back(index);
    backends_.push_back(member.backend.get());
    weights_.push_back(member.weight);
    total_weight_ += member.weight;
    has_limits_ = has_limits_ || member.is_limited();
  }
  by_weight_ = AliasTable(weights_);
}

std::vector<BackendIndex> Group::indexes_by_identity() const {
  std::vector<BackendIndex> indexes(size());
  std::iota(indexes.begin(), indexes.end(), 0);
  std::ranges::sort(indexes, [&](BackendIndex a, BackendIndex b) {
    return member(a).identity < member(b).identity;
  });
  return indexes;
}

}  // namespace evenkeel::balancer
