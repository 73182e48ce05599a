#include "proxy/routing/route_finder.hpp"

#include <tuple>

#include "config/path.hpp"

namespace evenkeel::proxy {
namespace {

bool demands_certificate(const ListenerRoutes& routes) {
  return routes.listener->client_ca && !routes.listener->client_auth_is_optional;
}

}  // namespace

RouteFinder::RouteFinder(const config::Settings& settings) {
  std::vector<const config::Route*> shared;
  std::vector<std::vector<const config::Route*>> own(settings.listeners.size());
  for (const config::Route& route : settings.routes) {
    if (route.listeners.empty()) shared.push_back(&route);
    for (const std::size_t at : route.listeners) own[at].push_back(&route);
    looks_at_hosts_ = looks_at_hosts_ || !route.hosts.back().empty();
    needs_paths_ =
        needs_paths_ || !route.path.is_any() || route.rewrite || route.redirect || route.files;
  }
  shared_ = {shared, patterns_};
  for (std::size_t at = 0; at < own.size(); ++at) {
    const config::Listener& listener = settings.listeners[at];
    listeners_[listener.address] = {&listener, {own[at], patterns_}};
  }
  patterns_.compile();
}

// A connection outlives reloads, and is held to what its listener demands now.
const ListenerRoutes* RouteFinder::routes_for(const Client& client) const {
  const auto found = listeners_.find(client.listener->address);
  const ListenerRoutes* routes =
      found != listeners_.end() ? &found->second : successor_of(*client.listener);
  if (routes == nullptr) return nullptr;
  const bool is_certified = client.tls && client.tls->has_certificate;
  const bool is_fit = routes->listener->mode == client.listener->mode &&
                      (is_certified || !demands_certificate(*routes));
  return is_fit ? routes : nullptr;
}

// The same listener at another address; of several alike, one that demands no certificate.
const ListenerRoutes* RouteFinder::successor_of(const config::Listener& removed) const {
  const auto role = [](const config::Listener& listener) {
    return std::tuple(std::string_view(listener.name), std::string_view(listener.pool),
                      listener.redirect_port.has_value(), listener.mode);
  };
  const ListenerRoutes* successor = nullptr;
  for (const auto& [address, routes] : listeners_) {
    if (role(*routes.listener) != role(removed)) continue;
    if (successor == nullptr || !demands_certificate(routes)) successor = &routes;
  }
  return successor;
}

MatchKey RouteFinder::key_of(const Request& request) const {
  thread_local std::string scratch;
  // Most hosts and paths are in their normal form already, and need no copy.
  const auto kept = [&](std::string_view form, std::string_view sent) {
    return sent.starts_with(form) ? sent.substr(0, form.size()) : request.arena.keep(form);
  };
  const http::RequestHead& head = request.head;
  MatchKey key{.routes = routes_for(request.client), .host = "", .path = ""};
  if (looks_at_hosts_) key.host = kept(http::plain_host(head.authority, scratch), head.authority);
  if (needs_paths_ && head.target.starts_with('/')) {
    key.path = kept(config::normalise_path(head.path(), scratch), head.target);
  }
  return key;
}

RouteSummary RouteFinder::summary_for_host(const MatchKey& key) const {
  RouteSummary summary = key.routes->own.summary(key.host);
  if (!key.routes->carries_tcp()) summary.fall_back_to(shared_.summary(key.host));
  return summary;
}

RouteSummary RouteFinder::summary_for_listener(const ListenerRoutes& routes) const {
  RouteSummary summary = routes.own.summary();
  if (!routes.carries_tcp()) summary.fall_back_to(shared_.summary());
  return summary;
}

}  // namespace evenkeel::proxy
