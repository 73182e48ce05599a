#include "balancer/group.hpp"

#include <algorithm>
#include <numeric>

namespace evenkeel::balancer {

Group::Group(std::span<const Member> members, Role role) : members_(members) {
  for (std::uint32_t index = 0; index < members.size(); ++index) {
    const Member& member = members[index];
    if (!member.takes_new_requests() || member.backup != (role == Role::backup)) continue;
    indexes_.push_back(index);
    backends_.push_back(member.backend.get());
    weights_.push_back(member.weight);
    total_weight_ += member.weight;
    has_limits_ = has_limits_ || member.is_limited();
  }
  by_weight_ = AliasTable(weights_);
}

std::vector<Seat> Group::seats_by_identity() const {
  std::vector<Seat> seats(size());
  std::iota(seats.begin(), seats.end(), 0);
  std::ranges::sort(seats, [&](Seat a, Seat b) { return member(a).identity < member(b).identity; });
  return seats;
}

}  // namespace evenkeel::balancer
