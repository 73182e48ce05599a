#pragma once

#include <algorithm>
#include <memory>
#include <string>

#include "config/settings.hpp"
#include "proxy/routing/router.hpp"
#include "proxy/upstream/pool.hpp"

namespace evenkeel::proxy {

class AccessLog;

// One configuration, ready to serve. Immutable, and shared by all workers.
struct Snapshot {
  std::shared_ptr<const config::Settings> settings;
  upstream::Pools pools;
  Router router;
  std::shared_ptr<AccessLog> access_log;  // null when it is off
  bool may_queue = std::ranges::any_of(
      pools, [](const auto& named) { return named.second->balancer.has_limits(); });

  std::shared_ptr<const upstream::Pool> find_pool(const std::string& name) const {
    const auto found = pools.find(name);
    return found == pools.end() ? nullptr : found->second;
  }
};

}  // namespace evenkeel::proxy
