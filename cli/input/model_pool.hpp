#pragma once

#include <cstddef>
#include <optional>
#include <string_view>

#include "balancer/pool.hpp"
#include "config/settings.hpp"

// The proxy's own pools, with idle and healthy backends and no sockets behind them.
namespace evenkeel::cli {

// Its members are in the order of the file. Warns on stderr of backends that only DNS can list.
balancer::Pool model_of(const config::Pool& pool);

// Equal backends, named by the prefix and a number.
balancer::Pool numbered_pool(std::size_t backends, const balancer::StrategyOptions& strategy,
                             std::string_view prefix = "");
balancer::Pool numbered_pool(std::size_t backends, const balancer::PoolOptions& options,
                             std::string_view prefix = "");

// The member that a request with this key goes to, if any can serve.
std::optional<std::size_t> owner_of(const balancer::Pool& pool, std::string_view key);

}  // namespace evenkeel::cli
