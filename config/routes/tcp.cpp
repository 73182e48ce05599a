#include <fmt/core.h>

#include <algorithm>

#include "config/routes/routes.hpp"
#include "config/text.hpp"

namespace evenkeel::config {
namespace {

bool is_host(const std::optional<Key>& key) { return key && key->source == Key::Source::host; }
bool needs_http(const std::optional<Key>& key) { return key && key->source > Key::Source::host; }

bool depends_on_sni(const Route& route, const Settings& settings) {
  return !route.hosts.back().empty() || is_host(route.split_by) ||
         (route.rate_limit && is_host(route.rate_limit->key)) ||
         std::ranges::any_of(route.pools, [&](const WeightedPool& weighted) {
           const Pool& pool = settings.pools[weighted.pool];
           return is_host(pool.key) || is_host(pool.sticky_key);
         });
}

// These do no harm, and a pool may keep them from a template or from its days with HTTP.
void warn_of_idle_options(const Value& pool) {
  const auto warn_of_auto = [](const Value& owner) {
    if (const Value limit = owner.find("max_in_flight"); limit.is_word("auto")) {
      limit.warn("auto counts no open connection, and only TCP listeners use this pool",
                 "give a number");
    }
  };
  warn_of_auto(pool);
  for (const Value& backend : pool.find("backends").items()) warn_of_auto(backend);
  for (const Value& option :
       {pool.find("timeouts").find("response"), pool.find("timeouts").find("pooled_idle"),
        pool.find("retries").find("budget")}) {
    if (!option) continue;
    option.warn(fmt::format("{} does nothing, since only TCP listeners use this pool",
                            quote(option.name())),
                "remove it");
  }
}

void forbid_http_options(const Value& value, const Pool& pool) {
  const auto forbid = [&](bool is_set, const Value& option, const char* hint) {
    if (!is_set) return;
    option.reject_key(fmt::format("{} does nothing, since only TCP listeners use this pool",
                                  quote(option.name())),
                      hint);
  };
  forbid(needs_http(pool.key), value.find("strategy").find("key"), "use client_ip or host");
  forbid(needs_http(pool.sticky_key), value.find("sticky"), "use the key client_ip or host");
  forbid(pool.balancing.hedge.has_value(), value.find("hedge"), "remove it");
  forbid(!pool.retry_statuses.empty(), value.find("retries").find("statuses"), "remove it");
  forbid(pool.protocol == Protocol::http2 && !pool.health_check, value.find("protocol"),
         "remove it");
  forbid(pool.buffering.requests || pool.buffering.responses, value.find("buffering"), "remove it");
  forbid(pool.raw_target, value.find("raw_target"), "remove it");
  for (const Value& option : {value.find("http2"), value.find("ejection").find("max_fraction")}) {
    forbid(static_cast<bool>(option), option, "remove it");
  }
  warn_of_idle_options(value);
}

}  // namespace

void settle_tcp(const Section& top, Settings& settings, Problems& problems) {
  struct Use {
    bool by_tcp = false;
    bool by_http = false;
  };
  const auto is_tcp = [](const Listener& listener) { return listener.mode == Listener::Mode::tcp; };
  const bool all_tcp = std::ranges::all_of(settings.listeners, is_tcp);
  std::vector<Use> uses(settings.pools.size());
  std::vector<bool> is_routed(settings.listeners.size());
  for (const Route& route : settings.routes) {
    Use use{.by_http = route.listeners.empty() && !all_tcp};
    const bool reads_sni = depends_on_sni(route, settings);
    for (const std::size_t at : route.listeners) {
      Listener& listener = settings.listeners[at];
      is_routed[at] = true;
      (is_tcp(listener) ? use.by_tcp : use.by_http) = true;
      if (is_tcp(listener) && reads_sni) listener.reads_sni = true;
    }
    if (route.forward_auth) uses[route.forward_auth->pool].by_http = true;
    for (const WeightedPool& weighted : route.pools) {
      uses[weighted.pool].by_tcp |= use.by_tcp;
      uses[weighted.pool].by_http |= use.by_http;
    }
  }

  for (std::size_t at = 0; at < settings.listeners.size(); ++at) {
    if (is_routed[at] || !is_tcp(settings.listeners[at])) continue;
    problems.add(settings.listeners[at].position, "this TCP listener leads nowhere",
                 R"(give it a "pool", or a "name" that routes list in "listeners")");
  }
  if (const Value streams = top["limits"].find("streams"); streams && all_tcp) {
    streams.reject_key(R"("streams" does nothing, since every listener has mode: tcp)",
                       "remove it");
  }
  const auto pools = top["pools"].entries();
  for (std::size_t at = 0; at < pools.size(); ++at) {
    if (uses[at].by_tcp && !uses[at].by_http) forbid_http_options(pools[at], settings.pools[at]);
  }
}

}  // namespace evenkeel::config
