#include "proxy/routing/route_finder.hpp"

#include <tuple>

#include "config/path.hpp"
#include "proxy/routing/conditions.hpp"
#include "proxy/routing/normalisations.hpp"
#include "proxy/routing/targets.hpp"

namespace evenkeel::proxy {
namespace {

using metrics::Error;

bool carries_tcp(const config::Listener* listener) {
  return listener->mode == config::Listener::Mode::tcp;
}

bool demands_certificate(const config::Listener* listener) {
  return listener->client_ca && !listener->client_auth_is_optional;
}

}  // namespace

RouteFinder::RouteFinder(const config::Settings& settings) {
  std::vector<const config::Route*> shared;
  std::vector<std::vector<const config::Route*>> own(settings.listeners.size());
  for (const config::Route& route : settings.routes) {
    if (route.listeners.empty()) shared.push_back(&route);
    for (const std::size_t at : route.listeners) own[at].push_back(&route);
  }
  shared_ = {shared, patterns_};
  for (std::size_t at = 0; at < own.size(); ++at) {
    const config::Listener& listener = settings.listeners[at];
    entrances_[listener.address] = {&listener, {own[at], patterns_}};
  }
  patterns_.compile();
  note_guards(settings);
}

void RouteFinder::note_guards(const config::Settings& settings) {
  const auto serves_http = [&](std::size_t at) { return !carries_tcp(&settings.listeners[at]); };
  for (const config::Route& route : settings.routes) {
    looks_at_hosts_ = looks_at_hosts_ || !route.hosts.back().empty();
    looks_at_paths_ = looks_at_paths_ || !route.path.is_any();
    needs_paths_ = needs_paths_ || looks_at_paths_ || route.rewrite || route.redirect;
    // What one listener offers and another does not is guarded too.
    const bool guards =
        route.listeners.empty()
            ? route.is_access_rule()
            : !route.https_port && std::ranges::any_of(route.listeners, serves_http);
    has_guards_ = has_guards_ || guards;
  }
}

// A connection outlives reloads, and is held to what its listener demands now.
const RouteFinder::ListenerRoutes* RouteFinder::entrance_of(const Client& client) const {
  const auto found = entrances_.find(client.listener->address);
  const ListenerRoutes* entrance =
      found != entrances_.end() ? &found->second : successor_of(*client.listener);
  if (entrance == nullptr) return nullptr;
  const bool is_certified = client.tls && client.tls->has_certificate;
  const bool is_fit = entrance->listener->mode == client.listener->mode &&
                      (is_certified || !demands_certificate(entrance->listener));
  return is_fit ? entrance : nullptr;
}

// The same listener at another address; of several alike, one that demands no certificate.
const RouteFinder::ListenerRoutes* RouteFinder::successor_of(
    const config::Listener& removed) const {
  const auto role = [](const config::Listener& listener) {
    return std::tuple(std::string_view(listener.name), std::string_view(listener.pool),
                      listener.redirect_port.has_value(), listener.mode);
  };
  const ListenerRoutes* successor = nullptr;
  for (const auto& [address, entrance] : entrances_) {
    if (role(*entrance.listener) != role(removed)) continue;
    if (successor == nullptr || !demands_certificate(entrance.listener)) successor = &entrance;
  }
  return successor;
}

RouteFinder::MatchKey RouteFinder::place_of(const Request& request) const {
  thread_local std::string host;
  thread_local std::string path;
  const http::RequestHead& head = request.head;
  return {.entrance = entrance_of(request.client),
          .host = looks_at_hosts_ ? http::plain_host(head.authority, host) : "",
          .path = needs_paths_ && head.target.starts_with('/')
                      ? config::normalise_path(head.path(), path)
                      : ""};
}

template <typename Accepts>
const config::Route* RouteFinder::find(const MatchKey& place, Accepts accepts) const {
  const config::Route* route = place.entrance->own.find(place.host, place.path, accepts);
  if (route != nullptr || carries_tcp(place.entrance->listener)) return route;
  return shared_.find(place.host, place.path, accepts);
}

// Whether another listener has a route of its own for the place.
bool RouteFinder::is_offered_elsewhere(const MatchKey& place) const {
  const auto forwards = [](const config::Route& route) { return !route.pools.empty(); };
  return std::ranges::any_of(entrances_, [&](const auto& entry) {
    const ListenerRoutes& other = entry.second;
    return &other != place.entrance && !carries_tcp(other.listener) &&
           other.own.find(place.host, place.path, forwards) != nullptr;
  });
}

// Whether some server would read the request as one that a guard has a say in.
bool RouteFinder::may_evade_guard(const Request& request, MatchKey place,
                                  const config::Route& route) const {
  if (!is_plainly_spelt(place.host)) return true;
  if (!looks_at_paths_) return false;
  const auto forms = other_normalisations(place.path);
  return !forms || std::ranges::any_of(*forms, [&](const std::string& reading) {
    if (config::has_dot_segment(reading)) return true;
    thread_local std::string scratch;
    place.path = config::normalise_path(reading, scratch);
    bool met_guard = false;
    const config::Route* other = find(place, [&](const config::Route& candidate) {
      met_guard = met_guard || candidate.is_access_rule();
      return unmet_condition(candidate, request).empty();
    });
    return other != &route && (met_guard || is_offered_elsewhere(place));
  });
}

Decision RouteFinder::decide(const Request& request) const {
  const http::RequestHead& head = request.head;
  const MatchKey place = place_of(request);
  if (place.entrance == nullptr) return {.refusal = Error::misdirected};
  const config::Route* route = find(place, [&](const config::Route& candidate) {
    return unmet_condition(candidate, request).empty();
  });
  if (route == nullptr) return {.refusal = Error::no_route};

  if (route->https_port) {
    if (head.authority.empty()) return {route, Error::bad_request};
    return {route, {}, https_location(head, *route->https_port)};
  }
  if (route->redirect)
    return {route, {}, redirect_location(*route, *route->redirect, head, place.path)};
  if (route->respond) return {route};

  if (has_guards_ && may_evade_guard(request, place, *route))
    return {route, Error::ambiguous_target};
  const auto target = forwarded_target(*route, head, place.path, has_guards_ && looks_at_paths_);
  return target ? Decision{route, {}, *target} : Decision{route, Error::ambiguous_target};
}

std::vector<const config::Route*> RouteFinder::candidates(const Request& request) const {
  std::vector<const config::Route*> routes;
  const MatchKey place = place_of(request);
  if (place.entrance == nullptr) return routes;
  find(place, [&](const config::Route& route) {
    routes.push_back(&route);
    return false;
  });
  return routes;
}

}  // namespace evenkeel::proxy
