#pragma once

#include <map>
#include <vector>

#include "proxy/routing/route_table.hpp"
#include "proxy/routing/router.hpp"

namespace evenkeel::proxy {

// Finds a request's route, and sees to it that a backend cannot take the request for another's.
class RouteFinder {
 public:
  explicit RouteFinder(const config::Settings& settings);
  RouteFinder(const RouteFinder&) = delete;  // the tables point to its patterns

  Decision decide(const Request& request) const;
  std::vector<const config::Route*> candidates(const Request& request) const;

 private:
  // One listener's way in: the routes that name it, and then, for HTTP, those that name none.
  struct ListenerRoutes {
    const config::Listener* listener = nullptr;
    RouteTable own;
  };

  // Where a request is going, in the forms that routes are compared in.
  struct MatchKey {
    const ListenerRoutes* entrance = nullptr;  // null: the connection may not be served
    std::string_view host;
    std::string_view path;  // empty for `*`, and for TCP
  };

  void note_guards(const config::Settings& settings);
  const ListenerRoutes* entrance_of(const Client& client) const;
  const ListenerRoutes* successor_of(const config::Listener& removed) const;
  MatchKey place_of(const Request& request) const;
  template <typename Accepts>
  const config::Route* find(const MatchKey& place, Accepts accepts) const;
  bool is_offered_elsewhere(const MatchKey& place) const;
  bool may_evade_guard(const Request& request, MatchKey place, const config::Route& route) const;

  PatternSet patterns_;
  std::map<config::Address, ListenerRoutes> entrances_;
  RouteTable shared_;
  bool looks_at_hosts_ = false;
  bool looks_at_paths_ = false;
  bool needs_paths_ = false;  // to match them, or to make a target
  bool has_guards_ = false;
};

}  // namespace evenkeel::proxy
