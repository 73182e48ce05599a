// Finds access rules that keep out less than they seem to. It may miss one.

#include <fmt/core.h>
#include <re2/re2.h>

#include <algorithm>
#include <tuple>

#include "config/path.hpp"
#include "config/routes/routes.hpp"
#include "config/text.hpp"

namespace evenkeel::config {
namespace {

// An access rule on `/@me` covers `/%40me`, but not the reverse.
void warn_of_escaped_punctuation(const Route& rule, Problems& problems) {
  const PathMatch& path = rule.path;
  for (std::string_view rest = path.text; !rest.empty(); rest.remove_prefix(1)) {
    const std::string plain(1, leading_escape(rest).value_or(' '));
    if (!contains_any(plain, R"(!$&'()*+,;=:@"<>[\]^`{|})")) continue;
    const bool may_allow_both =
        path.pattern && contains_any(path.text, "|") && contains_any(path.text, plain);
    if (may_allow_both) continue;
    problems.warn(rule.position,
                  fmt::format("a path with {} for {} gets past this access rule", quote(plain),
                              quote(rest.substr(0, 3))),
                  "write it unescaped, which covers both");
  }
}

bool sends_certificate(const Route& route) {
  return std::ranges::any_of(route.request_headers.set, &Header::takes_certificate);
}

void warn_of_missing_certificates(const Settings& settings, Problems& problems) {
  std::vector<bool> keeps_to_own_routes(settings.listeners.size());
  for (const Route& route : settings.routes) {
    if (!route.hosts.front().empty() || !route.path.is_any() || route.conditions.count() > 0)
      continue;
    for (const std::size_t at : route.listeners) keeps_to_own_routes[at] = true;
  }
  std::vector<std::size_t> sharing;
  for (std::size_t at = 0; at < settings.listeners.size(); ++at) {
    if (!keeps_to_own_routes[at]) sharing.push_back(at);
  }

  for (const Route& route : settings.routes) {
    if (!sends_certificate(route)) continue;
    const auto& listeners = route.listeners.empty() ? sharing : route.listeners;
    const auto open = std::ranges::find_if(listeners, [&](std::size_t at) {
      const Listener& listener = settings.listeners[at];
      return listener.mode == Listener::Mode::http && !listener.client_ca;
    });
    if (open == listeners.end()) continue;
    problems.warn(route.position,
                  fmt::format("this route sends a client's certificate, but the listener on "
                              "{} reaches it with none",
                              line_of(settings.listeners[*open].position, route.position)),
                  R"(add "listeners", naming only those that have a "client_ca")");
  }
}

bool lies_under(std::string_view path, std::string_view prefix) {
  return path.starts_with(prefix) && (path.size() == prefix.size() || path[prefix.size()] == '/');
}

bool matches_path(const PathMatch& match, const std::string& path) {
  if (match.pattern) return RE2::PartialMatch(path, *match.pattern);
  return match.kind == PathMatch::Kind::exact ? path == match.text : lies_under(path, match.text);
}

// A path that it matches; empty if none is plain to see.
std::string example_of(const PathMatch& match) {
  constexpr int longest = 64;
  if (!match.pattern) return match.text;
  std::string least;
  std::string greatest;
  const bool is_known = match.pattern->PossibleMatchRange(&least, &greatest, longest);
  return is_known && least.starts_with('/') && matches_path(match, least) ? least : "";
}

// What a route puts in the place of its prefix, with no final slash, if it changes it.
std::optional<std::string_view> new_prefix_of(const Route& route) {
  if (route.pools.empty() || route.path.kind != PathMatch::Kind::prefix) return std::nullopt;
  if (!route.rewrite) return route.strip_prefix ? std::optional("") : std::nullopt;
  const std::string_view text = route.rewrite->pieces.front().text;
  return text.substr(0, text.find_last_not_of('/') + 1);
}

// Routes with no access rule that send a backend a path which another route restricts.
class Bypasses {
 public:
  explicit Bypasses(const Settings& settings) : settings_(settings) {}

  void warn(const Route& bypass, std::string_view new_prefix, Problems& problems) {
    for (const Route& rule : settings_.routes) {
      if (!spend(1)) return;
      // `body_bytes` alone as often raises the limit as lowers it.
      const bool keeps_out =
          rule.respond || rule.rate_limit || rule.authenticates() || rule.conditions.count() > 0;
      if (!rule.is_access_rule() || !keeps_out || !spend(rule.path.pattern ? 200 : 1)) continue;
      const std::string restricted = example_of(rule.path);
      if (restricted.empty() || !lies_under(restricted, new_prefix)) continue;
      const std::string way_in = bypass.path.text + restricted.substr(new_prefix.size());
      if (!leads_past(bypass, way_in, rule, restricted)) continue;
      return problems.warn(
          bypass.position,
          fmt::format("this route sends {} on as {}, past the access rule on {}", quote(way_in),
                      quote(restricted), line_of(rule.position, bypass.position)),
          fmt::format("restrict {} too", quote(way_in)));
    }
  }

 private:
  struct Site {
    std::size_t listener;
    std::string_view host;
  };

  bool spend(std::size_t steps) {
    steps_left_ -= std::min(steps, steps_left_);
    return steps_left_ > 0;
  }

  // How closely the route names the site's host; nothing if it is not for the site.
  std::optional<std::size_t> fit(const Route& route, const Site& site) {
    if (!spend(route.hosts.size() + (route.path.pattern ? 20 : 0))) return std::nullopt;
    if (!route.listeners.empty() && !std::ranges::binary_search(route.listeners, site.listener))
      return std::nullopt;
    std::optional<std::size_t> closest;
    for (const std::string_view host : route.hosts) {
      if (host == site.host) return host.empty() ? 0 : SIZE_MAX;
      if (host.empty() || (host.starts_with('*') && site.host.ends_with(host.substr(1))))
        closest = std::max(closest.value_or(0), host.size());
    }
    return closest;
  }

  // The route that is tried first, of those that `counts`.
  template <typename Counts>
  const Route* first_for(const Site& site, const std::string& path, Counts counts) {
    const Route* first = nullptr;
    std::tuple<bool, std::size_t, int, std::size_t> best;
    for (const Route& route : settings_.routes) {
      const auto closeness = fit(route, site);
      if (!closeness || !counts(route) || !matches_path(route.path, path)) continue;
      const std::tuple rank(!route.listeners.empty(), *closeness,
                            -static_cast<int>(route.path.kind),
                            route.path.pattern ? 0 : route.path.text.size());
      if (first == nullptr || rank > best || (rank == best && route.precedes(*first))) {
        first = &route;
        best = rank;
      }
    }
    return steps_left_ > 0 ? first : nullptr;
  }

  // Whether the bypass leads to the backends that would be sent the restricted path.
  bool shares_pool(const Route& bypass, const Site& site, const std::string& restricted) {
    const Route* behind =
        first_for(site, restricted, [](const Route& route) { return !route.pools.empty(); });
    if (behind == nullptr) return settings_.pools.size() == 1;
    return !behind->rewrite && !behind->strip_prefix &&
           std::ranges::find_first_of(bypass.pools, behind->pools, {}, &WeightedPool::pool,
                                      &WeightedPool::pool) != bypass.pools.end();
  }

  bool leads_past(const Route& bypass, const std::string& way_in, const Route& rule,
                  const std::string& restricted) {
    const auto is_open = [&](const Site& site) {
      return fit(rule, site) && fit(bypass, site) &&
             first_for(site, way_in, [](const Route&) { return true; }) == &bypass &&
             shares_pool(bypass, site, restricted);
    };
    for (std::size_t at = 0; at < settings_.listeners.size() && spend(1); ++at) {
      if (settings_.listeners[at].mode != Listener::Mode::http) continue;
      const auto is_open_for = [&](std::string_view host) { return is_open({at, host}); };
      if (std::ranges::any_of(bypass.hosts, is_open_for) ||
          std::ranges::any_of(rule.hosts, is_open_for)) {
        return true;
      }
    }
    return false;
  }

  const Settings& settings_;
  std::size_t steps_left_ = 1'000'000;  // a reload must be quick
};

}  // namespace

void warn_of_weak_access_rules(const Settings& settings, Problems& problems) {
  warn_of_missing_certificates(settings, problems);
  Bypasses bypasses(settings);
  for (const Route& route : settings.routes) {
    if (route.is_access_rule()) {
      warn_of_escaped_punctuation(route, problems);
    } else if (const auto prefix = new_prefix_of(route)) {
      bypasses.warn(route, *prefix, problems);
    }
  }
}

}  // namespace evenkeel::config
