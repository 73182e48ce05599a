#pragma once

#include <algorithm>
#include <array>
#include <cmath>

#include "balancer/ring_layout.hpp"
#include "balancer/strategies/load_census.hpp"
#include "balancer/strategies/sampling.hpp"
#include "balancer/strategies/strategy.hpp"

namespace evenkeel::balancer {

// The key's owner on a ring of virtual nodes; with `choices`, the least loaded of its owners.
// With `max_load_factor`, a full backend is passed over just as one that is down.
class ConsistentHash final : public Strategy {
 public:
  explicit ConsistentHash(const StrategySetup& setup)
      : ring_(lay_out_ring(setup.group, setup.options)),
        census_(setup.memory.leases),
        choices_(std::clamp(setup.options.choices.value_or(1), 1U, max_choices)),
        max_load_factor_(setup.options.max_load_factor),
        like_nginx_(setup.options.compatible_with_nginx) {}

  std::optional<Choice> choose(const Candidates& candidates) const override {
    const std::optional<Seat> preferred =
        candidates.has_key() ? least_loaded_owner(candidates) : least_loaded_of_sample(candidates);
    if (!preferred || !max_load_factor_) return preferred;
    // Every limit is at least 1, so an idle backend spares us adding up the loads.
    if (candidates.group.backend(*preferred).load() == 0) return Choice(*preferred, 1);
    if (auto choice = within_bound(candidates, *preferred, census_.estimate(candidates)))
      return choice;
    // The limits add up to more than the load, so all are full only if the sums are out of date.
    return within_bound(candidates, *preferred, LoadCensus::count(candidates))
        .value_or(Choice(*preferred, 0));
  }

  const Ring* ring() const override { return &ring_; }

 private:
  template <typename Accept>
  std::optional<Seat> owner(const Candidates& candidates, std::uint32_t choice,
                            Accept accept) const {
    const KeyProbes probes(*candidates.request.key, choice, ring_.probes(), like_nginx_);
    if (const Seat seat = ring_.owner(probes.positions()); accept(seat)) return seat;
    // Asking each backend once is far cheaper than a futile walk round the whole ring.
    for (Seat seat = 0; seat < candidates.group.size(); ++seat) {
      if (accept(seat)) return ring_.owner_among(probes.positions(), accept);
    }
    return std::nullopt;
  }

  // The earlier owner wins a tie, so a quiet key stays in one place.
  std::optional<Seat> least_loaded_owner(const Candidates& candidates) const {
    if (choices_ == 1) {
      return owner(candidates, 0, [&](Seat seat) { return candidates.admits(seat); });
    }
    const auto burden = [&](Seat seat) {
      return std::pair(candidates.is_full(seat), candidates.load_for_weight(seat));
    };
    std::array<Seat, max_choices> owners;
    std::optional<Seat> best;
    for (std::uint32_t choice = 0; choice < choices_; ++choice) {
      const std::span earlier(owners.data(), choice);
      const std::optional<Seat> next = owner(candidates, choice, [&](Seat seat) {
        return candidates.admits(seat) && std::ranges::find(earlier, seat) == earlier.end();
      });
      if (!next) break;
      owners[choice] = *next;
      if (!best || burden(*next) < burden(*best)) best = next;
    }
    return best;
  }

  // Mirrokni, Thorup and Zadimoghaddam's bounded loads: a backend may hold
  // ceil(factor × its weighted share of the requests in flight, this one included).
  std::optional<Choice> within_bound(const Candidates& candidates, Seat preferred,
                                     LoadCensus::Sums sums) const {
    const Group& group = candidates.group;
    if (sums.weight == 0) return std::nullopt;

    const double per_weight = std::max(1.0, *max_load_factor_) * (sums.load + 1) / sums.weight;
    const auto limit = [&](Seat seat) {
      constexpr double rounding = 1 - 1e-12;  // 1.1 × 10 must give 11, not 12
      const double bound = std::ceil(per_weight * group.weight(seat) * rounding);
      return static_cast<std::uint32_t>(std::min<double>(bound, Choice::unlimited));
    };
    const auto has_room = [&](Seat seat) {
      return candidates.admits(seat) && group.backend(seat).load() < limit(seat);
    };

    std::optional<Seat> seat = preferred;
    if (!has_room(preferred)) {
      seat =
          candidates.has_key() ? owner(candidates, 0, has_room) : draw_such(candidates, has_room);
    }
    if (!seat && !candidates.has_key()) {
      seat = cheapest_of_all(candidates, [&](Seat each) { return has_room(each) ? 0 : 1; });
    }
    if (!seat || !has_room(*seat)) return std::nullopt;
    return Choice(*seat, limit(*seat));
  }

  Ring ring_;
  LoadCensus census_;
  std::uint32_t choices_;
  std::optional<double> max_load_factor_;
  bool like_nginx_;
};

}  // namespace evenkeel::balancer
