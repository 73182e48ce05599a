#pragma once

#include <vector>

#include "config/settings.hpp"
#include "config/values/value.hpp"

// One reader for each large part of the file. What they return counts only if no problem was found.
namespace evenkeel::config {

// Reads `listeners` and `admin` together, since no two of them may share a socket. The pools
// and the trusted proxies have been read.
void read_listeners(const Value& listeners, const Value& admin, Settings& settings);

std::vector<Pool> read_pools(const Value& value);

// The parts of a pool. Each of these may look at what those before it have read.
BackendTls read_backend_tls(const Value& value);
void read_health_check(const Value& value, Pool& pool);
void read_backends(const Section& section, Pool& pool);
void read_overload(const Section& section, Pool& pool);
std::optional<balancer::InFlightLimit> read_in_flight_limit(const Value& value);

}  // namespace evenkeel::config
