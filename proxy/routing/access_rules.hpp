#pragma once

#include <map>
#include <optional>
#include <string_view>
#include <vector>

#include "proxy/routing/route_finder.hpp"

namespace evenkeel::proxy {

// Sees to it that a backend cannot take a request for one that an access rule would have stopped.
//
// The rules that count are those that the request's listener tries for its host. A route that
// only another listener has counts too, if it leads to the same backends.
class AccessRules {
 public:
  struct Target {
    std::optional<std::string_view> text;  // absent: refused
    const config::Route* rule = nullptr;   // because of which it is refused or normalised
  };

  AccessRules(const config::Settings& settings, const RouteFinder& finder);

  // What is sent to `pool`, one of the route's, for a request that the route has matched.
  Target target_for(const Request& request, const MatchKey& key, const config::Route& route,
                    std::size_t pool) const;
  // The rule on the plain name of a file, which the request has spelt with escapes.
  const config::Route* evaded_by_file(const Request& request, const MatchKey& key,
                                      const config::Route& route) const;
  // Whether no rule keeps the request from a folder's index, if it asked for that by name.
  bool allows_index(const Request& request, const MatchKey& key, const config::Route& route) const;

 private:
  struct Match {
    const Request& request;
    const MatchKey& key;
    const config::Route& route;
    std::size_t pool;
  };
  using RoutesByGroup = std::map<std::size_t, const config::Route*>;

  void group_pools();
  bool shares_backends(const config::Route& route, const Match& match) const;
  const config::Route* route_elsewhere(const Match& match) const;
  const config::Route* offered_elsewhere(const Match& match, MatchKey key,
                                         const config::Route* here) const;
  const config::Route* evaded_by_host(const Match& match) const;
  const config::Route* evaded_by(const Match& match, std::string_view path) const;
  const config::Route* evaded_as_sent(const Match& match, std::string_view target,
                                      const config::Route* site_rule) const;
  const config::Route* evaded_when_normal(const Match& match, const config::Route* site_rule) const;

  const config::Settings& settings_;
  const RouteFinder& finder_;
  bool has_any_ = false;
  std::vector<std::size_t> groups_;  // beside the pools: the same for those that share a backend
  // A route to each group, of those that name a listener and of those that name none.
  std::map<const config::Listener*, RoutesByGroup> own_routes_;
  RoutesByGroup shared_routes_;
};

}  // namespace evenkeel::proxy
