#pragma once

#include <span>
#include <string_view>
#include <vector>

#include "balancer/hashing/perfect_table.hpp"
#include "config/route.hpp"
#include "proxy/routing/pattern_set.hpp"

namespace evenkeel::proxy {

// What some routes have among them.
struct RouteSummary {
  const config::Route* rule = nullptr;       // an access rule
  const config::Route* path_rule = nullptr;  // one that has a path
  bool looks_at_hosts = false;
  bool looks_at_paths = false;
  bool takes_all = false;  // no request gets past them

  void add(const config::Route& route);
  // Adds routes that are tried after these, if they ever are.
  void fall_back_to(const RouteSummary& later);
};

// The routes of one listener, or those that name none, by host and path.
//
// An exact host comes before a wildcard, a longer wildcard before a shorter, and any of them before
// no host at all. Within a host: the exact path, the patterns, then prefixes from the longest.
class RouteTable {
 public:
  RouteTable() = default;
  // `patterns` gains those of hosts that have many, and must be compiled before any lookup.
  RouteTable(std::span<const config::Route* const> routes, PatternSet& patterns);

  // Offers `accepts` each route for the host and path, best first, and returns the one it takes.
  // `host` is plain, and `path` normal.
  template <typename Accepts>
  const config::Route* find(std::string_view host, std::string_view path, Accepts accepts) const {
    const config::Route* route = nullptr;
    until_done(host, [&](const Paths& paths) {
      route = find_in(paths, path, accepts);
      return route != nullptr;
    });
    return route;
  }

  // Of the routes that are tried for one host, and for any.
  RouteSummary summary(std::string_view host) const;
  const RouteSummary& summary() const { return summary_; }

 private:
  static constexpr auto npos = std::string_view::npos;

  using Routes = std::vector<const config::Route*>;  // best first

  struct Paths {
    balancer::PerfectTable<Routes> exact;
    Routes patterned;
    std::vector<int> pattern_numbers;  // beside `patterned`; empty if they are too few for the set
    balancer::PerfectTable<Routes> prefixes;
    std::size_t longest_prefix = 0;
    Routes any;
    RouteSummary summary;
  };

  template <typename Visit>
  void until_done(std::string_view host, Visit visit) const {
    const auto is_done = [&](const Paths* paths) { return paths != nullptr && visit(*paths); };
    if (is_done(exact_hosts_.find(host))) return;
    auto dot = wildcards_.size() == 0 ? npos : host.find('.', 1);
    for (; dot != npos; dot = host.find('.', dot + 1)) {
      if (is_done(wildcards_.find(host.substr(dot)))) return;
    }
    visit(any_host_);
  }

  static Paths arrange(Routes routes, PatternSet& patterns, balancer::Random& random);
  io::BlockVector<const config::Route*> matching_patterns(const Paths& paths,
                                                          std::string_view path) const;

  template <typename Accepts>
  const config::Route* find_in(const Paths& paths, std::string_view path, Accepts& accepts) const {
    const auto among = [&](const Routes* routes) -> const config::Route* {
      if (routes == nullptr) return nullptr;
      for (const config::Route* route : *routes) {
        if (accepts(*route)) return route;
      }
      return nullptr;
    };
    if (const auto* route = among(paths.exact.find(path))) return route;
    if (!paths.patterned.empty()) {
      for (const config::Route* route : matching_patterns(paths, path)) {
        if (accepts(*route)) return route;
      }
    }
    const std::size_t longest = paths.longest_prefix;
    std::size_t end = path.size() <= longest ? path.size() : path.rfind('/', longest);
    for (; end != 0 && end != npos; end = path.rfind('/', end - 1)) {
      if (const auto* route = among(paths.prefixes.find(path.substr(0, end)))) return route;
    }
    return among(&paths.any);
  }

  balancer::PerfectTable<Paths> exact_hosts_;
  balancer::PerfectTable<Paths> wildcards_;  // by suffix, such as ".example.test"
  Paths any_host_;
  RouteSummary summary_;
  const PatternSet* patterns_ = nullptr;
};

}  // namespace evenkeel::proxy
