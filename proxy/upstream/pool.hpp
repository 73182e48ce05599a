#pragma once

#include <map>
#include <memory>
#include <string>
#include <vector>

#include "balancer/pool.hpp"
#include "config/settings.hpp"
#include "metrics/counters.hpp"
#include "proxy/upstream/endpoint.hpp"

namespace evenkeel::proxy::upstream {

using PoolCounters = std::vector<metrics::PoolCounters>;  // one set for each worker

// A pool as one configuration describes it. Immutable, and shared by all workers.
struct Pool {
  bool carries_upgrades() const { return settings->protocol == config::Protocol::http1; }

  std::shared_ptr<const config::Pool> settings;
  balancer::Pool balancer;
  std::vector<std::shared_ptr<Endpoint>> endpoints;  // in the order of the balancer's members
  std::shared_ptr<balancer::PoolState> state;
  std::shared_ptr<PoolCounters> counters;
};

using Pools = std::map<std::string, std::shared_ptr<const Pool>>;

}  // namespace evenkeel::proxy::upstream
