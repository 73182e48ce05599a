#include <fmt/core.h>

#include <map>
#include <set>

#include "config/routes/routes.hpp"
#include "config/text.hpp"

namespace evenkeel::config {
namespace {

// The hosts whose routes are tried next: "*.b.test", "*.test" and "" after "a.b.test".
std::string next_wider(std::string_view host) {
  const auto dot = host.find('.', host.starts_with('*') ? 2 : 0);
  return dot == std::string_view::npos ? "" : '*' + std::string(host.substr(dot));
}

}  // namespace

// A browser keeps one cookie of a name for a host, whatever the port, so two pools overwrite it.
void warn_of_shared_cookies(const Section& top, const Settings& settings) {
  using Place = std::pair<std::string_view, std::string_view>;  // a cookie's name, and a host
  std::map<Place, std::size_t> setters;
  std::set<std::string_view> covered;  // hosts that never yield to wider routes
  std::map<std::size_t, std::size_t> rivals;
  for (const Route& route : settings.routes) {
    for (const std::string& host : route.hosts) {
      if (route.path.is_any() && route.conditions.count() == 0) covered.insert(host);
      for (const Share& share : route.pools) {
        const Pool& pool = settings.pools[share.pool];
        if (!pool.sticky_key || !pool.balancing.sticky_cookie) continue;
        const auto first = setters.emplace(Place(pool.sticky_key->name, host), share.pool).first;
        if (first->second != share.pool) rivals.emplace(share.pool, first->second);
      }
    }
  }
  for (const auto& [place, pool] : setters) {
    for (std::string host(place.second); !host.empty() && !covered.contains(host);) {
      host = next_wider(host);
      const auto wider = setters.find({place.first, host});
      if (wider != setters.end() && wider->second != pool) rivals.emplace(pool, wider->second);
    }
  }

  const auto pools = top["pools"].entries();
  for (const auto& [pool, rival] : rivals) {
    const Value cookie = pools[pool].find("sticky").find("cookie");
    cookie.warn(fmt::format("pools {} and {} set the cookie {} on one host, so neither sticks",
                            quote(settings.pools[rival].name), quote(settings.pools[pool].name),
                            quote(cookie.text().value_or(""))),
                "give each pool's cookie a name of its own");
  }
}

}  // namespace evenkeel::config
