#include "proxy/routing/access_rules.hpp"

#include <numeric>

#include "config/path.hpp"
#include "proxy/routing/conditions.hpp"
#include "proxy/routing/normalisations.hpp"
#include "proxy/routing/targets.hpp"

namespace evenkeel::proxy {
namespace {

// With any fragment, which some servers take for a part of the path.
std::string_view before_query(std::string_view target) {
  return target.substr(0, target.find('?'));
}

}  // namespace

AccessRules::AccessRules(const config::Settings& settings, const RouteFinder& finder)
    : settings_(settings), finder_(finder) {
  has_any_ = std::ranges::any_of(settings.routes, [](const config::Route& route) {
    return route.is_access_rule() || (!route.listeners.empty() && !route.https_port);
  });
  if (!has_any_) return;

  group_pools();
  for (const config::Route& route : settings.routes) {
    const auto note_in = [&](RoutesByGroup& routes) {
      for (const auto& weighted : route.pools) routes.emplace(groups_[weighted.pool], &route);
    };
    if (route.listeners.empty()) note_in(shared_routes_);
    if (route.https_port) continue;
    for (const std::size_t at : route.listeners) note_in(own_routes_[&settings.listeners[at]]);
  }
}

// A union-find over the pools, joined by their backends' addresses.
void AccessRules::group_pools() {
  groups_.resize(settings_.pools.size());
  std::iota(groups_.begin(), groups_.end(), std::size_t{0});
  const auto root = [&](std::size_t pool) {
    while (groups_[pool] != pool) pool = groups_[pool] = groups_[groups_[pool]];
    return pool;
  };
  std::map<Address, std::size_t> first_users;
  for (std::size_t pool = 0; pool < groups_.size(); ++pool) {
    for (const config::Backend& backend : settings_.pools[pool].backends) {
      const std::size_t other = root(first_users.emplace(backend.address, pool).first->second);
      groups_[root(pool)] = other;
    }
  }
  for (std::size_t pool = 0; pool < groups_.size(); ++pool) groups_[pool] = root(pool);
}

bool AccessRules::shares_backends(const config::Route& route, const Match& match) const {
  return std::ranges::any_of(route.pools, [&](const config::WeightedPool& weighted) {
    return groups_[weighted.pool] == groups_[match.pool];
  });
}

// A route by which another listener may send these backends what this one would not.
const config::Route* AccessRules::route_elsewhere(const Match& match) const {
  if (match.key.routes->carries_tcp()) return nullptr;
  const auto among = [&](const RoutesByGroup& routes) {
    const auto found = routes.find(groups_[match.pool]);
    return found == routes.end() ? nullptr : found->second;
  };
  const config::Listener* const here = match.key.routes->listener;
  for (const auto& [listener, routes] : own_routes_) {
    if (listener == here || listener->mode != config::Listener::Mode::http) continue;
    if (const config::Route* route = among(routes)) return route;
  }
  const bool may_hide_shared = own_routes_.contains(here) && settings_.listeners.size() > 1;
  return may_hide_shared ? among(shared_routes_) : nullptr;
}

// The route by which another listener sends the key to these backends, while this one does not.
const config::Route* AccessRules::offered_elsewhere(const Match& match, MatchKey key,
                                                    const config::Route* here) const {
  if (here != nullptr && shares_backends(*here, match) && !here->rewrite && !here->strip_prefix) {
    return nullptr;
  }
  for (const auto& [address, routes] : finder_.listeners()) {
    if (&routes == match.key.routes || routes.carries_tcp()) continue;
    key.routes = &routes;
    const config::Route* there = finder_.find(key, [&](const config::Route& route) {
      return shares_backends(route, match) || (route.conditions.count() == 0 && !route.https_port);
    });
    if (there != nullptr && there != here && shares_backends(*there, match)) return there;
  }
  return nullptr;
}

// A host that is oddly written could be any host of its listener.
const config::Route* AccessRules::evaded_by_host(const Match& match) const {
  if (is_plainly_spelt(match.key.host)) return nullptr;
  const RouteSummary summary = finder_.summary_for_listener(*match.key.routes);
  if (!summary.looks_at_hosts) return nullptr;
  return summary.rule != nullptr ? summary.rule : route_elsewhere(match);
}

// The rule that the request gets past, if its backend takes it for `path`.
//
// With `raw_target` only a rule that protects the pool counts. One that forwards protects its own
// pools. One that answers protects those that would get the request without it, or else all.
const config::Route* AccessRules::evaded_by(const Match& match, std::string_view path) const {
  const bool is_raw = settings_.pools[match.pool].raw_target;
  const MatchKey key{match.key.routes, match.key.host, path};
  const auto is_met = [&](const config::Route& route) {
    return unmet_condition(route, match.request).empty();
  };
  const auto protects_pool = [&](const config::Route& rule) {
    if (!rule.pools.empty()) return shares_backends(rule, match);
    const config::Route* behind = finder_.find(key, [&](const config::Route& route) {
      return !route.pools.empty() && (shares_backends(route, match) || is_met(route));
    });
    return behind == nullptr || shares_backends(*behind, match);
  };

  io::BlockVector<const config::Route*> rules;
  const config::Route* here = finder_.find(key, [&](const config::Route& route) {
    if (route.is_access_rule()) rules.push_back(&route);
    return is_met(route);
  });
  if (here == &match.route) return nullptr;
  for (const config::Route* rule : rules) {
    if (!is_raw || protects_pool(*rule)) return rule;
  }
  return offered_elsewhere(match, key, here);
}

const config::Route* AccessRules::evaded_as_sent(const Match& match, std::string_view target,
                                                 const config::Route* site_rule) const {
  const config::Route* const suspect = site_rule != nullptr ? site_rule : route_elsewhere(match);
  if (suspect == nullptr) return nullptr;
  // Behind `strip_prefix`, a `..` can climb no higher than the prefix.
  const bool strips = match.route.strip_prefix;
  const auto forms = all_normalisations(before_query(strips ? target : match.request.head.target));
  if (!forms) return suspect;
  thread_local std::string path;
  for (const std::string_view form : *forms) {
    path.assign(strips ? std::string_view(match.route.path.text) : "");
    config::normalise_escapes(form, path);
    if (const config::Route* rule = evaded_by(match, path)) return rule;
  }
  return nullptr;
}

const config::Route* AccessRules::evaded_when_normal(const Match& match,
                                                     const config::Route* site_rule) const {
  io::Arena arena;
  const auto forms = other_normalisations(match.key.path, arena);
  if (!forms) return site_rule;
  thread_local std::string scratch;
  for (const std::string_view form : *forms) {
    if (const auto* rule = evaded_by(match, config::normalise_path(form, scratch))) return rule;
  }
  return std::ranges::any_of(*forms, config::has_dot_segment) ? site_rule : nullptr;
}

const config::Route* AccessRules::evaded_by_file(const Request& request, const MatchKey& key,
                                                 const config::Route& route) const {
  if (!has_any_ || !has_other_normalisations(key.path)) return nullptr;
  std::string name;
  decode_escapes(key.path, name);
  std::string scratch;
  const config::Route* rule = nullptr;
  const config::Route* const here =
      finder_.find({key.routes, key.host, config::normalise_path(name, scratch)},
                   [&](const config::Route& other) {
                     if (rule == nullptr && other.is_access_rule()) rule = &other;
                     return unmet_condition(other, request).empty();
                   });
  return here == &route ? nullptr : rule;
}

bool AccessRules::allows_index(const Request& request, const MatchKey& key,
                               const config::Route& route) const {
  if (route.files->index.empty()) return false;
  // Without a rewrite, a folder that lacks its final slash is only redirected.
  if (!has_any_ || (!key.path.ends_with('/') && !route.rewrite)) return true;
  const auto is_open = [&](std::string_view path) {
    const config::Route* const here = finder_.find(
        {key.routes, key.host, path},
        [&](const config::Route& other) { return unmet_condition(other, request).empty(); });
    if (here == nullptr || here == &route) return true;
    const bool asks_for_more =
        (here->basic_auth &&
         (!route.basic_auth || route.basic_auth->passwords != here->basic_auth->passwords)) ||
        (here->forward_auth && !route.forward_auth);
    return !asks_for_more && !(here->respond && here->is_access_rule());
  };
  std::string path(key.path);
  if (!path.ends_with('/')) path += '/';
  config::normalise_escapes(route.files->index, path);
  std::string decoded;
  decode_escapes(path, decoded);
  std::string scratch;
  return is_open(path) && is_open(config::normalise_path(decoded, scratch));
}

AccessRules::Target AccessRules::target_for(const Request& request, const MatchKey& key,
                                            const config::Route& route, std::size_t pool) const {
  const auto forward = [&](const config::Route* normalised_for) -> Target {
    const auto text = forwarded_target(route, request, key.path, normalised_for != nullptr);
    return {text, text ? normalised_for : &route};
  };
  if (!has_any_) return forward(nullptr);

  const Match match{request, key, route, pool};
  if (const config::Route* rule = evaded_by_host(match)) return {std::nullopt, rule};
  const bool is_normal = key.path == before_query(request.head.target);
  if (key.path.empty() || (is_normal && !has_other_normalisations(key.path))) {
    return forward(nullptr);
  }
  const RouteSummary site = finder_.summary_for_host(key);
  if (!site.looks_at_paths) return forward(nullptr);

  const bool is_raw = settings_.pools[pool].raw_target;
  const config::Route* rule = site.path_rule;
  if (is_raw || rule == nullptr) {
    const Target as_sent = forward(nullptr);
    rule = as_sent.text ? evaded_as_sent(match, *as_sent.text, site.rule) : nullptr;
    if (rule == nullptr) return as_sent;
    if (is_raw) return {std::nullopt, rule};
  }
  if (const config::Route* evaded = evaded_when_normal(match, rule)) return {std::nullopt, evaded};
  return forward(is_normal ? nullptr : rule);
}

}  // namespace evenkeel::proxy
