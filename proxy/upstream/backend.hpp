#pragma once

#include <string>
#include <vector>

#include "balancer/backend.hpp"
#include "metrics/counters.hpp"
#include "proxy/io/log.hpp"

namespace evenkeel::proxy::upstream {

// All that is kept under a backend's identity, from reload to reload.
struct Backend : balancer::Backend {
  Backend(std::string pool_name, std::string own_identity, std::size_t workers)
      : pool(std::move(pool_name)), identity(std::move(own_identity)), counters(workers) {}

  const std::string pool;
  const std::string identity;
  std::vector<metrics::BackendCounters> counters;  // one set for each worker
  log::Throttle failures;
  std::string health_reason;  // the control thread's alone
};

}  // namespace evenkeel::proxy::upstream
