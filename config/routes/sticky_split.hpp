#pragma once

#include <algorithm>

#include "config/route.hpp"

namespace evenkeel::config {

// Whether a split keeps each client in the pool that it sticks in. All its pools must be sticky in
// the same way: otherwise clients would be drawn again until they all stuck in one.
inline bool is_sticky_split(const Route& route, const Settings& settings) {
  if (route.pools.size() < 2) return false;
  const std::optional<Key>& first = settings.pools[route.pools.front().pool].sticky_key;
  if (!first) return false;
  return std::ranges::all_of(route.pools, [&](const WeightedPool& weighted) {
    const std::optional<Key>& key = settings.pools[weighted.pool].sticky_key;
    return key && key->source == first->source &&
           (key->source == Key::Source::cookie || key->name == first->name);
  });
}

}  // namespace evenkeel::config
