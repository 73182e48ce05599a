#pragma once

#include <algorithm>
#include <memory>
#include <string>

#include "config/settings.hpp"
#include "proxy/routing/router.hpp"
#include "proxy/upstream/pool.hpp"

namespace evenkeel::proxy {

class AccessLog;
class FilterChains;

// One configuration, ready to serve. Immutable, and shared by all workers.
struct Snapshot {
  std::shared_ptr<const config::Settings> settings;
  upstream::Pools pools;
  // These two follow from the settings alone, so they outlast a change of backends.
  std::shared_ptr<const Router> router;
  std::shared_ptr<const FilterChains> filter_chains;
  std::shared_ptr<AccessLog> access_log;                              // null when it is off
  std::vector<const upstream::Pool*> pools_in_order = order_pools();  // beside Settings::pools
  bool may_queue = std::ranges::any_of(
      pools, [](const auto& named) { return named.second->balancer.has_limits(); });

  std::shared_ptr<const upstream::Pool> find_pool(const std::string& name) const {
    const auto found = pools.find(name);
    return found == pools.end() ? nullptr : found->second;
  }

  std::vector<const upstream::Pool*> order_pools() const {
    std::vector<const upstream::Pool*> ordered;
    ordered.reserve(settings->pools.size());
    for (const config::Pool& pool : settings->pools) ordered.push_back(find_pool(pool.name).get());
    return ordered;
  }
};

}  // namespace evenkeel::proxy
