#pragma once

#include <vector>

#include "config/settings.hpp"
#include "config/values/patterns.hpp"
#include "config/values/value.hpp"

// One reader for each large part of the file. What they return counts only if no problem was found.
namespace evenkeel::config {

// Reads `listeners` and `admin` together, since no two of them may share a socket. The pools
// and the trusted proxies have been read.
void read_listeners(const Value& listeners, const Value& admin, Settings& settings);

std::vector<Pool> read_pools(const Value& value);
Kubernetes read_kubernetes(const Value& value, const std::vector<Pool>& pools);

// The parts of a pool. Each of these may look at what those before it have read.
BackendTls read_backend_tls(const Value& value);
void read_health_check(const Value& value, Patterns& patterns, Pool& pool);
void read_backends(const Section& section, Pool& pool);
std::optional<BackendSource::Id> read_service(const Value& value);
// The list in a file of backends, which knows nothing of the pools that use it.
std::vector<Backend> read_backend_list(const Value& list);
void read_overload(const Section& section, Pool& pool);
std::optional<balancer::InFlightLimit> read_in_flight_limit(const Value& value);

}  // namespace evenkeel::config
