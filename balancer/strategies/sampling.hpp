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
std::optional<Seat> cheapest_of_all(const Candidates& candidates, Cost cost_of) {
  std::optional<Seat> best;
  double lowest = std::numeric_limits<double>::infinity();
  std::uint64_t tied_weight = 0;
  for (Seat seat = 0; seat < candidates.group.size(); ++seat) {
    if (!candidates.admits(seat)) continue;
    const double cost = cost_of(seat);
    if (cost > lowest) continue;
    if (cost < lowest) tied_weight = 0;
    lowest = cost;
    const std::uint32_t weight = candidates.group.weight(seat);
    tied_weight += weight;
    if (candidates.request.random.below(tied_weight) < weight) best = seat;
  }
  return best;
}

inline std::optional<Seat> draw_by_weight(const Candidates& candidates) {
  for (unsigned draw = 0; draw < draws_before_scan; ++draw) {
    const Seat seat = candidates.group.draw_by_weight(candidates.request.random);
    if (candidates.admits(seat)) return seat;
  }
  return cheapest_of_all(candidates, [](Seat) { return 0.0; });
}

// One that is accepted, by weight, if it can be found for a small part of the cost of a pass.
template <typename Accept>
std::optional<Seat> draw_such(const Candidates& candidates, Accept accept,
                              Seat most_draws = std::numeric_limits<Seat>::max()) {
  for (Seat draws = std::min(candidates.group.size() / 16, most_draws); draws > 0; --draws) {
    const Seat seat = candidates.group.draw_by_weight(candidates.request.random);
    if (accept(seat)) return seat;
  }
  return std::nullopt;
}

// A candidate not yet drawn. Later draws ignore weight, or one heavy backend would fill them all.
inline std::optional<Seat> draw_another(const Candidates& candidates, std::span<const Seat> drawn) {
  constexpr unsigned weighted_draws = 4;
  Random& random = candidates.request.random;
  for (unsigned draw = 0; draw < draws_before_scan; ++draw) {
    const Seat seat = draw < weighted_draws
                          ? candidates.group.draw_by_weight(random)
                          : static_cast<Seat>(random.below(candidates.group.size()));
    if (std::ranges::find(drawn, seat) == drawn.end() && candidates.admits(seat)) return seat;
  }
  return std::nullopt;
}

// The cheapest of `choices` distinct candidates, or of all when so many are hard to find. The
// first is drawn by weight and wins ties, so equal costs give a spread exactly by weight.
template <typename Cost>
std::optional<Seat> cheapest_of_sample(const Candidates& candidates, std::uint32_t choices,
                                       Cost cost_of) {
  std::optional<Seat> best = draw_by_weight(candidates);
  if (!best) return best;
  double lowest = cost_of(*best);

  std::array<Seat, max_choices> drawn;
  drawn[0] = *best;
  const std::uint32_t wanted = std::min({choices, max_choices, candidates.group.size()});
  for (std::uint32_t count = 1; count < wanted && lowest > 0; ++count) {
    const std::optional<Seat> rival = draw_another(candidates, {drawn.data(), count});
    if (!rival) {
      const std::optional<Seat> cheapest = cheapest_of_all(candidates, cost_of);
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

inline std::optional<Seat> least_loaded_of_sample(const Candidates& candidates,
                                                  std::uint32_t choices = 2) {
  return cheapest_of_sample(candidates, choices,
                            [&](Seat seat) { return candidates.load_for_weight(seat); });
}

}  // namespace evenkeel::balancer
