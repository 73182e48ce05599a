#include "proxy/routing/route_table.hpp"

#include <map>
#include <random>

namespace evenkeel::proxy {

void RouteSummary::add(const config::Route& route) {
  const bool has_path = !route.path.is_any();
  if (rule == nullptr && route.is_access_rule()) rule = &route;
  if (path_rule == nullptr && route.is_access_rule() && has_path) path_rule = &route;
  looks_at_hosts = looks_at_hosts || !route.hosts.back().empty();
  looks_at_paths = looks_at_paths || has_path;
  takes_all = takes_all || (!has_path && route.conditions.count() == 0 && !route.https_port);
}

void RouteSummary::fall_back_to(const RouteSummary& later) {
  if (takes_all) return;
  if (rule == nullptr) rule = later.rule;
  if (path_rule == nullptr) path_rule = later.path_rule;
  looks_at_hosts = looks_at_hosts || later.looks_at_hosts;
  looks_at_paths = looks_at_paths || later.looks_at_paths;
  takes_all = later.takes_all;
}

RouteTable::RouteTable(std::span<const config::Route* const> routes, PatternSet& patterns)
    : patterns_(&patterns) {
  std::map<std::string_view, Routes> by_host;
  for (const config::Route* route : routes) {
    for (const std::string& host : route->hosts) by_host[host].push_back(route);
    summary_.add(*route);
  }

  balancer::Random random(std::random_device{}());
  std::vector<std::pair<std::string, Paths>> exact;
  std::vector<std::pair<std::string, Paths>> wildcards;
  for (auto& [host, its_routes] : by_host) {
    Paths paths = arrange(std::move(its_routes), patterns, random);
    if (host.empty()) {
      any_host_ = std::move(paths);
    } else if (host.starts_with('*')) {
      wildcards.emplace_back(host.substr(1), std::move(paths));
    } else {
      exact.emplace_back(host, std::move(paths));
    }
  }
  exact_hosts_ = {std::move(exact), random};
  wildcards_ = {std::move(wildcards), random};
  summary_.takes_all = any_host_.summary.takes_all;
}

RouteSummary RouteTable::summary(std::string_view host) const {
  RouteSummary summary;
  until_done(host, [&](const Paths& paths) {
    summary.fall_back_to(paths.summary);
    return summary.takes_all;
  });
  return summary;
}

RouteTable::Paths RouteTable::arrange(Routes routes, PatternSet& patterns,
                                      balancer::Random& random) {
  // Up to so many cost no more one by one, and allocate nothing.
  constexpr std::size_t few_patterns = 4;
  using enum config::PathMatch::Kind;
  std::ranges::sort(routes, [](const config::Route* a, const config::Route* b) {
    return a->path.kind == b->path.kind ? a->precedes(*b) : a->path.kind < b->path.kind;
  });

  Paths paths;
  std::map<std::string, Routes> by_path;
  std::map<std::string, Routes> by_prefix;
  for (const config::Route* route : routes) {
    paths.summary.add(*route);
    const config::PathMatch& path = route->path;
    if (path.kind == exact) {
      by_path[path.text].push_back(route);
    } else if (path.kind == pattern) {
      paths.patterned.push_back(route);
    } else {
      (path.text.empty() ? paths.any : by_prefix[path.text]).push_back(route);
      paths.longest_prefix = std::max(paths.longest_prefix, path.text.size());
    }
  }
  paths.exact = {{by_path.begin(), by_path.end()}, random};
  paths.prefixes = {{by_prefix.begin(), by_prefix.end()}, random};
  if (paths.patterned.size() <= few_patterns) return paths;
  for (const config::Route* route : paths.patterned) {
    paths.pattern_numbers.push_back(patterns.add(*route->path.pattern));
  }
  return paths;
}

io::BlockVector<const config::Route*> RouteTable::matching_patterns(const Paths& paths,
                                                                    std::string_view path) const {
  io::BlockVector<const config::Route*> matching;
  // On its own, a pattern has short cuts through a long path that a set lacks.
  constexpr std::size_t few_for_a_long_path = 16;
  const bool one_by_one =
      paths.pattern_numbers.empty() ||
      (path.size() > PatternSet::long_text && paths.patterned.size() <= few_for_a_long_path);
  const auto numbers = one_by_one ? std::nullopt : patterns_->match(path);
  if (numbers && numbers->empty()) return matching;
  for (std::size_t i = 0; i < paths.patterned.size(); ++i) {
    if (numbers ? std::ranges::binary_search(*numbers, paths.pattern_numbers[i])
                : matches(*paths.patterned[i]->path.pattern, path)) {
      matching.push_back(paths.patterned[i]);
    }
  }
  return matching;
}

}  // namespace evenkeel::proxy
