#include "proxy/routing/router.hpp"

#include <map>
#include <random>

#include "config/path.hpp"
#include "proxy/http/message.hpp"

namespace evenkeel::proxy {

Router::Router(std::span<const Route> routes) {
  std::map<std::string, std::map<std::string, Route>> by_host;
  for (const Route& route : routes) {
    by_host[route.settings->host].emplace(route.settings->path_prefix, route);
  }

  balancer::Random random(std::random_device{}());
  std::vector<std::pair<std::string, Prefixes>> exact;
  std::vector<std::pair<std::string, Prefixes>> wildcards;
  for (auto& [host, by_prefix] : by_host) {
    Prefixes prefixes;
    if (const auto bare = by_prefix.extract("")) prefixes.fallback = bare.mapped();
    for (const auto& entry : by_prefix) {
      prefixes.longest = std::max(prefixes.longest, entry.first.size());
      looks_at_paths_ = true;
    }
    prefixes.routes = {{by_prefix.begin(), by_prefix.end()}, random};

    if (host.empty()) {
      any_host_ = std::move(prefixes);
    } else if (host.starts_with('*')) {
      wildcards.emplace_back(host.substr(1), std::move(prefixes));
    } else {
      exact.emplace_back(host, std::move(prefixes));
    }
  }
  exact_hosts_ = {std::move(exact), random};
  wildcards_ = {std::move(wildcards), random};
}

const Route* Router::Prefixes::find(std::string_view normal_path) const {
  std::size_t end =
      normal_path.size() <= longest ? normal_path.size() : normal_path.rfind('/', longest);
  for (; end != 0 && end != std::string_view::npos; end = normal_path.rfind('/', end - 1)) {
    if (const Route* route = routes.find(normal_path.substr(0, end))) return route;
  }
  return fallback ? &*fallback : nullptr;
}

const Route* Router::find(std::string_view authority, std::string_view path) const {
  std::string_view normal_path;
  if (looks_at_paths_ && path.starts_with('/')) {
    thread_local std::string scratch;
    normal_path = config::normalise_path(path, scratch);
  }
  if (exact_hosts_.size() + wildcards_.size() == 0) return any_host_.find(normal_path);

  const auto within = [&](const Prefixes* prefixes) {
    return prefixes == nullptr ? nullptr : prefixes->find(normal_path);
  };
  thread_local std::string scratch;
  const std::string_view host = http::plain_host(authority, scratch);
  if (const Route* route = within(exact_hosts_.find(host))) return route;
  for (auto dot = host.find('.', 1); dot != std::string_view::npos; dot = host.find('.', dot + 1)) {
    if (const Route* route = within(wildcards_.find(host.substr(dot)))) return route;
  }
  return any_host_.find(normal_path);
}

std::string_view strip_prefix(std::string_view target, std::string_view prefix,
                              std::string& scratch) {
  if (prefix.empty()) return target;
  thread_local std::string whole_scratch;
  thread_local std::string rest_scratch;
  const std::string_view path = http::path_of(target);
  std::string_view rest = config::normalise_path(path, whole_scratch).substr(prefix.size());
  if (path.starts_with(prefix)) {
    const std::string_view raw = path.substr(prefix.size());
    if (raw.starts_with('/') && config::normalise_path(raw, rest_scratch) == rest) rest = raw;
  }
  return scratch.assign(rest.empty() ? "/" : rest).append(target.substr(path.size()));
}

}  // namespace evenkeel::proxy
