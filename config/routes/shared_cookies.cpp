#include <fmt/core.h>

#include <map>
#include <set>

#include "config/routes/routes.hpp"
#include "config/routes/sticky_split.hpp"
#include "config/text.hpp"

namespace evenkeel::config {
namespace {

// The hosts whose routes are tried next: "*.b.test", "*.test" and "" after "a.b.test".
std::string next_wider(std::string_view host) {
  const auto dot = host.find('.', host.starts_with('*') ? 2 : 0);
  return dot == std::string_view::npos ? "" : '*' + std::string(host.substr(dot));
}

using CookieScope = std::pair<std::string_view, std::string_view>;  // a cookie's name, and a host
struct CookieUser {
  std::size_t pool;
  std::set<std::size_t> split;  // the pools among which its clients keep to one
};
using CookieUsers = std::multimap<CookieScope, CookieUser>;
using Rivals = std::map<std::size_t, std::size_t>;

// Pairs each of `users` with the first of `others` that its clients can reach too.
Rivals find_rivals(const CookieUsers& users, const CookieUsers& others,
                   const std::set<std::string_view>& covered) {
  Rivals rivals;
  for (const auto& [scope, user] : users) {
    for (std::string host(scope.second);; host = next_wider(host)) {
      const CookieScope here(scope.first, host);
      const auto other = others.lower_bound(here);
      if (other != others.end() && other->first == here && other->second.pool != user.pool &&
          (user.split.empty() || user.split != other->second.split)) {
        rivals.emplace(user.pool, other->second.pool);
      }
      if (host.empty() || covered.contains(host)) break;
    }
  }
  return rivals;
}

std::set<std::size_t> sticky_split_of(const Route& route, const Settings& settings) {
  std::set<std::size_t> pools;
  if (!is_sticky_split(route, settings)) return pools;
  for (const WeightedPool& weighted : route.pools) pools.insert(weighted.pool);
  return pools;
}

}  // namespace

// A browser keeps one cookie of a name for a host, whatever the port, so two pools overwrite it.
void warn_of_shared_cookies(const Section& top, const Settings& settings) {
  CookieUsers setters;
  CookieUsers readers;                 // keyed by a cookie that their backends set
  std::set<std::string_view> covered;  // hosts that never yield to wider routes
  for (const Route& route : settings.routes) {
    const std::set<std::size_t> split = sticky_split_of(route, settings);
    for (const std::string& host : route.hosts) {
      if (route.path.is_any() && route.conditions.count() == 0) covered.insert(host);
      for (const WeightedPool& weighted : route.pools) {
        const Pool& pool = settings.pools[weighted.pool];
        if (!pool.sticky_key || pool.sticky_key->source != Key::Source::cookie) continue;
        (pool.balancing.sticky_cookie ? setters : readers)
            .emplace(CookieScope(pool.sticky_key->name, host), CookieUser{weighted.pool, split});
      }
    }
  }

  const auto pools = top["pools"].entries();
  const auto warn = [&](std::size_t setter, const std::string& cause) {
    pools[setter].find("sticky").find("cookie").warn(cause,
                                                     "give each pool's cookie a name of its own");
  };
  const auto name_of = [&](std::size_t pool) { return quote(settings.pools[pool].name); };
  const auto cookie_of = [&](std::size_t pool) {
    return quote(settings.pools[pool].sticky_key->name);
  };
  for (const auto& [pool, rival] : find_rivals(setters, setters, covered)) {
    warn(pool, fmt::format("pools {} and {} set the cookie {} on one host, so neither sticks",
                           name_of(rival), name_of(pool), cookie_of(pool)));
  }
  Rivals overwritten = find_rivals(setters, readers, covered);
  for (const auto& [reader, setter] : find_rivals(readers, setters, covered)) {
    overwritten.emplace(setter, reader);
  }
  for (const auto& [setter, reader] : overwritten) {
    warn(setter,
         fmt::format("pool {} overwrites the cookie {}, by which pool {} sticks on that host",
                     name_of(setter), cookie_of(setter), name_of(reader)));
  }
}

}  // namespace evenkeel::config
