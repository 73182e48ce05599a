#include "cli/input/model_pool.hpp"

#include <fmt/core.h>

#include "config/backend_sources.hpp"

namespace evenkeel::cli {

balancer::Pool model_of(const config::Pool& pool) {
  for (const config::BackendSource& source : pool.sources) {
    fmt::print(stderr,
               "warning: pool {} is shown without the backends of its {} source {}, which only the "
               "running proxy knows\n",
               pool.name, config::name_of(source.id.kind), config::name_of(source.id));
  }
  std::vector<balancer::Member> members;
  for (const config::Backend& backend : pool.backends) {
    if (backend.discover) {
      fmt::print(stderr,
                 "warning: pool {} counts {} as one backend, but the proxy makes one of each of "
                 "its addresses and so places keys differently\n",
                 pool.name, backend.identity);
    }
    members.push_back({.identity = backend.identity,
                       .address = backend.written_address,
                       .weight = backend.weight,
                       .drain = backend.drain,
                       .backup = backend.backup,
                       .backend = std::make_shared<balancer::Backend>()});
  }
  return {std::move(members),
          {.strategy = pool.balancing.strategy},
          std::make_shared<balancer::PoolState>()};
}

balancer::Pool numbered_pool(std::size_t backends, const balancer::StrategyOptions& strategy,
                             std::string_view prefix) {
  return numbered_pool(backends, balancer::PoolOptions{.strategy = strategy}, prefix);
}

balancer::Pool numbered_pool(std::size_t backends, const balancer::PoolOptions& options,
                             std::string_view prefix) {
  // One allocation for all of them, since there may be millions.
  const auto states = std::make_shared<std::vector<balancer::Backend>>(backends);
  std::vector<balancer::Member> members;
  members.reserve(backends);
  for (balancer::Backend& state : *states) {
    members.push_back(
        {.identity = fmt::format("{}{}", prefix, members.size()), .backend = {states, &state}});
  }
  return {std::move(members), options, std::make_shared<balancer::PoolState>()};
}

std::optional<std::size_t> owner_of(const balancer::Pool& pool, std::string_view key) {
  balancer::Random random(0);
  const balancer::Lease lease = pool.pick({.random = random, .key = key});
  return lease ? std::optional(lease.member()) : std::nullopt;
}

}  // namespace evenkeel::cli
