// Finds routes that no request can take. It may miss one, and never accuses one wrongly.

#include <fmt/core.h>
#include <re2/re2.h>

#include <algorithm>
#include <map>
#include <tuple>

#include "config/routes/routes.hpp"
#include "config/text.hpp"

namespace evenkeel::config {
namespace {

using PathKind = PathMatch::Kind;

bool implies(const std::vector<Conditions::Field>& narrow,
             const std::vector<Conditions::Field>& wide) {
  return std::ranges::all_of(wide, [&](const Conditions::Field& wanted) {
    const auto found = std::ranges::lower_bound(narrow, wanted.name, {}, &Conditions::Field::name);
    return found != narrow.end() && found->name == wanted.name &&
           std::ranges::includes(wanted.values, found->values) &&
           (found->patterns.empty() || found->patterns == wanted.patterns);
  });
}

// Whether every request that meets `narrow` meets `wide`.
bool implies(const Conditions& narrow, const Conditions& wide) {
  const auto is_inside = [&](const Cidr& inner) {
    return std::ranges::any_of(wide.client_ips, [&](const Cidr& outer) {
      return outer.prefix_bits <= inner.prefix_bits && outer.contains(inner.network);
    });
  };
  const bool methods =
      wide.methods.empty() ||
      (!narrow.methods.empty() && std::ranges::includes(wide.methods, narrow.methods));
  const bool clients = !wide.names_clients() ||
                       (narrow.names_clients() && (wide.unix_clients || !narrow.unix_clients) &&
                        std::ranges::all_of(narrow.client_ips, is_inside));
  return methods && clients && implies(narrow.headers, wide.headers) &&
         implies(narrow.query, wide.query) && implies(narrow.cookies, wide.cookies);
}

// The least and the greatest text that a match can start with, if it starts where the path does.
std::optional<std::pair<std::string, std::string>> range_of(const PathMatch& path) {
  constexpr int longest = 64;
  std::pair<std::string, std::string> range;
  const bool anchored = path.text.starts_with('^') && !contains_any(path.text, "|") &&
                        !contains_any(path.text.substr(1, 1), "?*{");
  if (!anchored || !path.pattern->PossibleMatchRange(&range.first, &range.second, longest)) {
    return std::nullopt;
  }
  return range;
}

// What every path that it matches starts with.
std::string stem_of(const PathMatch& path) {
  if (path.kind != PathKind::pattern) return path.text.empty() ? "/" : path.text;
  const auto range = range_of(path);
  if (!range) return "/";
  const std::string stem(range->first.begin(),
                         std::ranges::mismatch(range->first, range->second).in1);
  return stem.empty() ? "/" : stem;
}

bool matches_no_path(const PathMatch& path) {
  const auto range = path.kind == PathKind::pattern ? range_of(path) : std::nullopt;
  return range && !range->first.empty() && (range->first[0] > '/' || range->second < "/");
}

// Whether a path that it matches still matches with more at its end.
bool is_open_ended(std::string_view pattern) {
  for (const std::string_view tail : {".*$", "(.*)$", ".+$", "(.+)$"}) {
    const auto head = pattern.substr(0, pattern.size() - std::min(tail.size(), pattern.size()));
    if (pattern.ends_with(tail) && !head.ends_with('\\')) pattern = head;
  }
  return !contains_any(pattern, "$") &&
         std::ranges::none_of(std::array{"\\b", "\\B", "\\z"}, [&](const char* edge) {
           return pattern.find(edge) != std::string_view::npos;
         });
}

class Shadows {
 public:
  explicit Shadows(const Settings& settings) : settings_(settings) {
    for (const Route& route : settings.routes) {
      const bool is_open = route.path.pattern && is_open_ended(route.path.text);
      for (const std::size_t table : tables_of(route)) {
        for (const std::string& host : route.hosts) {
          slots_[{table, host, route.path.kind, route.path.text}].push_back(&route);
          if (is_open) open_patterns_[{table, host}].push_back(&route);
        }
      }
    }
  }

  // A route that takes this one's requests, if others take them all.
  const Route* find(const Route& route) {
    const Route* rival = nullptr;
    for (const std::size_t table : tables_of(route)) {
      for (const std::string& host : route.hosts) {
        rival = in_own_table(route, table, host);
        if (rival == nullptr && table == shared) rival = on_every_listener(route, host);
        if (rival == nullptr) return nullptr;
      }
    }
    return rival;
  }

 private:
  static constexpr std::size_t shared = SIZE_MAX;  // the table of routes that name no listener

  static std::vector<std::size_t> tables_of(const Route& route) {
    return route.listeners.empty() ? std::vector{shared} : route.listeners;
  }

  bool spend(std::size_t steps) {
    steps_left_ -= std::min(steps, steps_left_);
    return steps_left_ > 0;
  }

  template <typename Table, typename Covers>
  const Route* first_in(const Table& table, const typename Table::key_type& key, const Route& route,
                        Covers covers) {
    const auto found = table.find(key);
    if (found == table.end()) return nullptr;
    for (const Route* rival : found->second) {
      const Conditions& wide = rival->conditions;
      if (!spend(1 + wide.count() + wide.client_ips.size() * route.conditions.client_ips.size()))
        break;
      if (rival != &route && implies(route.conditions, wide) && covers(*rival)) return rival;
    }
    return nullptr;
  }

  const Route* in_own_table(const Route& route, std::size_t table, std::string_view host) {
    const auto precedes = [&](const Route& rival) { return rival.precedes(route); };
    const Route* twin =
        first_in(slots_, {table, host, route.path.kind, route.path.text}, route, precedes);
    if (twin != nullptr || route.path.kind == PathKind::exact) return twin;

    std::string stem;
    return first_in(open_patterns_, {table, host}, route, [&](const Route& rival) {
      constexpr std::size_t steps_of_a_match = 20;
      if ((route.path.pattern && !precedes(rival)) || !spend(steps_of_a_match)) return false;
      if (stem.empty()) stem = stem_of(route.path);
      return RE2::PartialMatch(stem, *rival.path.pattern);
    });
  }

  const Route* on_listener(const Route& route, std::size_t listener, std::string_view host) {
    // What a trusted proxy says came over HTTPS gets past `redirect_to_https`.
    const bool trusts = settings_.trusts_unix_peers || !settings_.trusted_proxies.empty();
    const auto covers = [&](const Route& rival) { return !rival.https_port || !trusts; };
    for (const std::string_view wider : {host, std::string_view()}) {
      for (const PathMatch& path : {route.path, PathMatch{}}) {
        const Route* rival =
            first_in(slots_, {listener, wider, path.kind, path.text}, route, covers);
        if (rival != nullptr) return rival;
      }
    }
    return nullptr;
  }

  const Route* on_every_listener(const Route& route, std::string_view host) {
    const Route* rival = nullptr;
    for (std::size_t at = 0; at < settings_.listeners.size(); ++at) {
      if (!spend(1)) return nullptr;
      if (settings_.listeners[at].mode == Listener::Mode::tcp) continue;
      rival = on_listener(route, at, host);
      if (rival == nullptr) return nullptr;
    }
    return rival;
  }

  using Routes = std::vector<const Route*>;

  const Settings& settings_;
  std::map<std::tuple<std::size_t, std::string_view, PathKind, std::string_view>, Routes> slots_;
  std::map<std::pair<std::size_t, std::string_view>, Routes> open_patterns_;
  std::size_t steps_left_ = 2'000'000;  // pairs of routes are compared, and a reload must be quick
};

}  // namespace

void warn_of_unreachable_routes(const Settings& settings, Problems& problems) {
  const bool all_tcp = std::ranges::all_of(
      settings.listeners, [](const Listener& one) { return one.mode == Listener::Mode::tcp; });
  Shadows shadows(settings);
  for (const Route& route : settings.routes) {
    if (!route.index) continue;
    const auto warn = [&](std::string_view why, const char* hint) {
      problems.warn(route.position, fmt::format("this route can never match: {}", why), hint);
    };
    if (all_tcp && route.listeners.empty()) {
      warn("a TCP listener takes only routes that name it", R"(add "listeners")");
    } else if (matches_no_path(route.path)) {
      warn("a path starts with a slash, and its pattern does not", "start it with ^/");
    } else if (const Route* rival = shadows.find(route)) {
      warn(fmt::format("the {} on {} takes its requests", rival->index ? "route" : "listener",
                       line_of(rival->position, route.position)),
           rival->listeners.empty() == route.listeners.empty()
               ? "remove one, or tell them apart"
               : R"(name the listener in this route's "listeners")");
    }
  }
}

}  // namespace evenkeel::config
