#pragma once

#include <algorithm>
#include <array>
#include <limits>
#include <optional>
#include <span>

#include "balancer/candidates.hpp"
#include "balancer/options.hpp"

// The ways of drawing and comparing candidates that strategies are built from. A draw is tried a
// few times and then gives way to one pass over the group, so the worst case is linear.
namespace evenkeel::balancer {

inline constexpr unsigned draws_before_scan = 24;

// The candidate of the lowest cost; among equals, one drawn by weight.
template <typename Cost>
std::optional<BackendIndex> cheapest_of_all(const Candidates& candidates, Cost cost_of) {
  std::optional<BackendIndex> best;
  double lowest = std::numeric_limits<double>::infinity();
  std::uint64_t tied_weight = 0;
  for (BackendIndex index = 0; index < candidates.group.size(); ++index) {
    if (!candidates.admits(index)) continue;
    const double cost = cost_of(index);
    if (cost > lowest) continue;
    if (cost < lowest) tied_weight = 0;
    lowest = cost;
    const std::uint32_t weight = candidates.group.weight(index);
    tied_weight += weight;
    if (candidates.request.random.below(tied_weight) < weight) best = index;
  }
  return best;
}

inline std::optional<BackendIndex> draw_by_weight(const Candidates& candidates) {
  for (unsigned draw = 0; draw < draws_before_scan; ++draw) {
    const BackendIndex index = candidates.group.draw_by_weight(candidates.request.random);
    if (candidates.admits(index)) return index;
  }
  return cheapest_of_all(candidates, [](BackendIndex) { return 0.0; });
}

// One that is accepted, by weight, if it can be found for a small part of the cost of a pass.
template <typename Accept>
std::optional<BackendIndex> draw_such(
    const Candidates& candidates, Accept accept,
    BackendIndex most_draws = std::numeric_limits<BackendIndex>::max()) {
  for (BackendIndex draws = std::min(candidates.group.size() / 16, most_draws); draws > 0;
       --draws) {
    const BackendIndex index = candidates.group.draw_by_weight(candidates.request.random);
    if (accept(index)) return index;
  }
  return std::nullopt;
}

// A candidate not yet drawn. Later draws ignore weight, or one heavy backend would fill them all.
inline std::optional<BackendIndex> draw_another(const Candidates& candidates,
                                                std::span<const BackendIndex> drawn) {
  constexpr unsigned weighted_draws = 4;
  Random& random = candidates.request.random;
  for (unsigned draw = 0; draw < draws_before_scan; ++draw) {
    const BackendIndex index =
        draw < weighted_draws ? candidates.group.draw_by_weight(random)
                              : static_cast<BackendIndex>(random.below(candidates.group.size()));
    if (std::ranges::find(drawn, index) == drawn.end() && candidates.admits(index)) return index;
  }
  return std::nullopt;
}

// The cheapest of `choices` distinct candidates, or of all when so many are hard to find. The
// first is drawn by weight and wins ties, so equal costs give a spread exactly by weight.
template <typename Cost>
std::optional<BackendIndex> cheapest_of_sample(const Candidates& candidates, std::uint32_t choices,
                                               Cost cost_of) {
  std::optional<BackendIndex> best = draw_by_weight(candidates);
  if (!best) return best;
  double lowest = cost_of(*best);

  std::array<BackendIndex, max_choices> drawn;
  drawn[0] = *best;
  const std::uint32_t wanted = std::min({choices, max_choices, candidates.group.size()});
  for (std::uint32_t count = 1; count < wanted && lowest > 0; ++count) {
    const std::optional<BackendIndex> rival = draw_another(candidates, {drawn.data(), count});
    if (!rival) {
      const std::optional<BackendIndex> cheapest = cheapest_of_all(candidates, cost_of);
      return cheapest && cost_of(*cheapest) < lowest ? cheapest : best;
    }
    drawn[count] = *rival;
    if (const double cost = cost_of(*rival); cost < lowest) {
      best = rival;
      lowest = cost;
    }
  }
  return best;
}

inline std::optional<BackendIndex> least_loaded_of_sample(const Candidates& candidates,
                                                          std::uint32_t choices = 2) {
  return cheapest_of_sample(candidates, choices,
                            [&](BackendIndex index) { return candidates.load_for_weight(index); });
}

}  // namespace evenkeel::balancer
