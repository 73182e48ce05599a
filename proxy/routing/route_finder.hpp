#pragma once

#include <map>
#include <vector>

#include "proxy/routing/request.hpp"
#include "proxy/routing/route_table.hpp"

namespace evenkeel::proxy {

// A listener tries the routes that name it, and then, for HTTP, those that name none.
struct ListenerRoutes {
  const config::Listener* listener = nullptr;
  RouteTable own;

  bool carries_tcp() const { return listener->mode == config::Listener::Mode::tcp; }
};

// Where a request is going, in the forms that routes are compared in.
struct MatchKey {
  const ListenerRoutes* routes = nullptr;  // null: the connection may not be served
  std::string_view host;
  std::string_view path;  // empty for `*`, and for TCP
};

// The routes of every listener, by host and path.
class RouteFinder {
 public:
  explicit RouteFinder(const config::Settings& settings);
  RouteFinder(const RouteFinder&) = delete;  // the tables point to its patterns

  MatchKey key_of(const Request& request) const;

  // Offers `accepts` each route for the key, best first, and returns the one that it takes.
  template <typename Accepts>
  const config::Route* find(const MatchKey& key, Accepts accepts) const {
    const config::Route* route = key.routes->own.find(key.host, key.path, accepts);
    if (route != nullptr || key.routes->carries_tcp()) return route;
    return shared_.find(key.host, key.path, accepts);
  }

  // Of the routes that the key's listener tries for its host, and for any host.
  RouteSummary summary_for_host(const MatchKey& key) const;
  RouteSummary summary_for_listener(const ListenerRoutes& routes) const;

  const std::map<Address, ListenerRoutes>& listeners() const { return listeners_; }

 private:
  const ListenerRoutes* routes_for(const Client& client) const;
  const ListenerRoutes* successor_of(const config::Listener& removed) const;

  PatternSet patterns_;
  std::map<Address, ListenerRoutes> listeners_;
  RouteTable shared_;
  bool looks_at_hosts_ = false;
  bool needs_paths_ = false;  // to match them, or to make a target
};

}  // namespace evenkeel::proxy
