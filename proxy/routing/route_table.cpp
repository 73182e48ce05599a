#include "proxy/routing/route_table.hpp"

#include <map>
#include <random>

namespace evenkeel::proxy {

RouteTable::RouteTable(std::span<const config::Route* const> routes, PatternSet& patterns)
    : patterns_(&patterns) {
  std::map<std::string_view, Routes> by_host;
  for (const config::Route* route : routes) {
    for (const std::string& host : route->hosts) by_host[host].push_back(route);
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

const RouteTable::Routes& RouteTable::matching_patterns(const Paths& paths,
                                                        std::string_view path) const {
  thread_local Routes matching;
  matching.clear();
  const std::vector<int>* numbers =
      paths.pattern_numbers.empty() ? nullptr : patterns_->match(path);
  if (numbers != nullptr && numbers->empty()) return matching;
  for (std::size_t i = 0; i < paths.patterned.size(); ++i) {
    const bool matches = numbers != nullptr
                             ? std::ranges::binary_search(*numbers, paths.pattern_numbers[i])
                             : RE2::PartialMatch(re2::StringPiece{path.data(), path.size()},
                                                 *paths.patterned[i]->path.pattern);
    if (matches) matching.push_back(paths.patterned[i]);
  }
  return matching;
}

}  // namespace evenkeel::proxy
