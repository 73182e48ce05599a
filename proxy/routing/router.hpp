#pragma once

#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "balancer/hashing/perfect_table.hpp"
#include "config/route.hpp"

namespace evenkeel::proxy {

namespace upstream {
struct Pool;
}

struct Route {
  const config::Route* settings;
  const upstream::Pool* pool;
};

// An exact host beats a wildcard, a longer wildcard a shorter, and any of them no host at all.
// Within a host the longest prefix wins; a host with no prefix that fits yields to the next.
class Router {
 public:
  explicit Router(std::span<const Route> routes);

  const Route* find(std::string_view authority, std::string_view path) const;

 private:
  struct Prefixes {
    balancer::PerfectTable<Route> routes;
    std::size_t longest = 0;
    std::optional<Route> fallback;  // the route with no prefix

    const Route* find(std::string_view normal_path) const;
  };

  balancer::PerfectTable<Prefixes> exact_hosts_;
  balancer::PerfectTable<Prefixes> wildcards_;  // by suffix, such as ".example.test"
  Prefixes any_host_;
  bool looks_at_paths_ = false;
};

// The target without a prefix that its path is known to have. The rest keeps its bytes, unless
// that would make it another path than the one that was routed.
std::string_view strip_prefix(std::string_view target, std::string_view prefix,
                              std::string& scratch);

}  // namespace evenkeel::proxy
