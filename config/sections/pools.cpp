#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <set>

#include "balancer/strategies/catalogue.hpp"
#include "config/backend_sources.hpp"
#include "config/sections/sections.hpp"
#include "config/text.hpp"
#include "config/values/terms.hpp"

namespace evenkeel::config {
namespace {

const balancer::StrategyEntry* read_strategy_type(const Value& value, std::string_view otherwise) {
  const auto catalogue = balancer::strategy_catalogue();
  std::vector<std::string_view> names;
  for (const auto& entry : catalogue) names.push_back(entry.name);
  const auto name = value ? value.one_of(names) : otherwise;
  return name ? &*std::ranges::find(catalogue, *name, &balancer::StrategyEntry::name) : nullptr;
}

bool takes(const balancer::StrategyEntry& strategy, std::string_view option) {
  return std::ranges::find(strategy.options, option) != strategy.options.end();
}

void reject_foreign_options(const Section& section, const balancer::StrategyEntry& strategy) {
  std::set<std::string_view> seen;
  for (const auto& other : balancer::strategy_catalogue()) {
    for (const auto option : other.options) {
      if (takes(strategy, option) || !section[option] || !seen.insert(option).second) continue;
      section[option].reject_key(
          fmt::format("strategy {} has no option {}", strategy.name, quote(option)),
          fmt::format("remove it, or use a strategy that takes it, such as {}", other.name));
    }
  }
}

void read_ring_options(const Section& section, balancer::StrategyOptions& options) {
  static constexpr std::array<std::string_view, 1> peers{"nginx"};
  assign(options.virtual_nodes, section["virtual_nodes"].integer(1, balancer::max_virtual_nodes));
  assign(options.probes, section["probes"].integer(1, balancer::max_probes));
  if (const auto factor = section["max_load_factor"]; !factor.is_off()) {
    options.max_load_factor = factor.number(1, 1000, "off");
  }
  const auto peer = section["compatible_with"];
  options.compatible_with_nginx = !peer.is_off() && peer.one_of(peers);
  for (const auto* fixed : {"virtual_nodes", "probes", "choices"}) {
    if (!options.compatible_with_nginx || !section[fixed]) continue;
    section[fixed].reject_key(
        fmt::format("{} cannot be set with compatible_with: nginx", quote(fixed)),
        "remove it: nginx's ring has 160 points for each unit of weight, and one owner for a key");
  }
}

void read_strategy(const Value& value, Pool& pool) {
  auto& options = pool.balancing.strategy;
  const Section section(value.is_map() ? value : value.absent(),
                        {"type", "key", "choices", "virtual_nodes", "probes", "max_load_factor",
                         "compatible_with", "decay"});
  const auto* strategy = read_strategy_type(value.is_map() ? section["type"] : value, options.type);
  const auto key = read_key(section["key"]);
  options.choices = section["choices"].integer(1, balancer::max_choices);
  assign(options.decay, section["decay"].duration());
  read_ring_options(section, options);
  if (strategy == nullptr) return;

  options.type = strategy->name;
  reject_foreign_options(section, *strategy);
  if (strategy->hashed()) pool.key = key.value_or(Key{});
  if (const std::string excess = excess_of_ring(pool, pool.backends); !excess.empty()) {
    value.reject(excess, "lower the weights or virtual_nodes");
  }
}

std::optional<balancer::EjectionOptions> read_ejection(const Value& value) {
  if (value.is_off()) return std::nullopt;
  balancer::EjectionOptions ejection;
  if (value.is_on()) return ejection;

  const Section section(value, {"failures", "duration", "max_fraction"});
  assign(ejection.max_fraction, section["max_fraction"].number(0, 1));
  assign(ejection.failures, section["failures"].integer(1, max_count, "ejection: off"));
  assign(ejection.duration, section["duration"].duration());
  ejection.only_in_a_row = static_cast<bool>(section["failures"]);
  if (section["failures"] || section["duration"]) ejection.longest = std::chrono::minutes(5);
  return ejection;
}

void read_retries(const Value& value, Pool& pool) {
  if (value.is_off()) pool.attempts = 1;
  pool.attempts_is_set = value.is_off() || value.find("attempts");
  if (value.is_off() || value.is_on()) return;

  const Section section(value, {"attempts", "budget", "statuses"});
  assign(pool.attempts, section["attempts"].integer(1, max_attempts, "retries: off"));
  assign(pool.balancing.retry_budget, section["budget"].number(0, 1));
  const auto statuses = section["statuses"];
  for (const auto& item : statuses.is_list() ? statuses.items() : statuses.one_or_more()) {
    const auto range = read_status_range(item);
    if (range && range->first < 400) item.invalid("only a status from 400 to 599 can be retried");
    if (range) pool.retry_statuses.push_back(*range);
  }
  if (pool.attempts == 1 && !pool.retry_statuses.empty()) {
    section.forbid({"statuses"}, "with attempts: 1", "allow more attempts, or remove it");
  }
}

BackendTimeouts read_backend_timeouts(const Value& value) {
  const Section section(value, {"connect", "response", "stream_idle", "pooled_idle"});
  BackendTimeouts timeouts;
  assign(timeouts.connect, section["connect"].duration());
  assign(timeouts.response, section["response"].duration());
  assign(timeouts.stream_idle, section["stream_idle"].duration_or_off());
  timeouts.stream_idle_is_set = static_cast<bool>(section["stream_idle"]);
  assign(timeouts.pooled_idle, section["pooled_idle"].duration_or_zero());
  return timeouts;
}

void read_sticky_cookie(const Section& section, Pool& pool) {
  const auto name = section["cookie"].text();
  if (name && !is_token(*name)) section["cookie"].invalid("use letters, digits, - and _");
  pool.sticky_key = Key{Key::Source::cookie, std::string(name.value_or(""))};
  pool.balancing.sticky_cookie = true;
  section.forbid({"key", "ttl", "max_entries"}, R"(beside "cookie")",
                 "write either {cookie} or {key, ttl, max_entries}");
}

void read_sticky(const Value& value, Pool& pool) {
  constexpr std::uint32_t most_entries = 100'000'000;
  if (!value || value.is_off()) return;
  const Section section(value, {"key", "ttl", "max_entries", "cookie"});
  if (section["cookie"]) return read_sticky_cookie(section, pool);

  pool.sticky_key =
      read_key(section.require("key", "header:X-User (or cookie: NAME in its place)"));
  auto& table = pool.balancing.sticky_table.emplace();
  assign(table.ttl, section["ttl"].duration());
  assign(table.max_entries, section["max_entries"].integer(1, most_entries));
}

Http2Options read_http2(const Value& value) {
  const Section section(value, {"max_streams", "ping_timeout"});
  Http2Options options;
  assign(options.max_streams, section["max_streams"].integer(1, max_streams));
  options.ping_timeout = section["ping_timeout"].duration_or_off();
  return options;
}

void read_protocols(const Section& section, Pool& pool) {
  static constexpr std::array<std::string_view, 2> protocols{"http1", "http2"};
  static constexpr std::array<std::string_view, 3> versions{"v1", "v2", "off"};
  if (section["protocol"].one_of(protocols) == "http2") pool.protocol = Protocol::http2;
  if (pool.protocol == Protocol::http2) {
    pool.http2 = read_http2(section["http2"]);
  } else {
    section.forbid({"http2"}, "without protocol: http2", "add protocol: http2, or remove it");
  }
  if (section["proxy_protocol"].is_off()) return;
  if (const auto version = section["proxy_protocol"].one_of(versions)) {
    pool.proxy_protocol = version == "v1" ? ProxyProtocol::v1 : ProxyProtocol::v2;
  }
}

Buffering read_buffering(const Value& value) {
  if (value.is_on() || value.is_off()) return {value.is_on(), value.is_on()};
  const Section section(value, {"requests", "responses"});
  return {section["requests"].boolean().value_or(false),
          section["responses"].boolean().value_or(false)};
}

Pool read_pool(const Value& value, Patterns& patterns) {
  const Section section(value,
                        {"backends", "strategy", "health_check", "ejection", "retries", "timeouts",
                         "slow_start", "sticky", "tls", "discover", "protocol", "proxy_protocol",
                         "max_in_flight", "queue", "hedge", "http2", "raw_target", "buffering"});
  Pool pool;
  assign(pool.name, value.key().label());
  pool.tls = read_backend_tls(section["tls"]);
  read_health_check(section["health_check"], patterns, pool);
  read_backends(section, pool);
  read_strategy(section["strategy"], pool);
  read_protocols(section, pool);
  assign(pool.raw_target, section["raw_target"].boolean());
  pool.buffering = read_buffering(section["buffering"]);
  read_overload(section, pool);
  pool.balancing.ejection = read_ejection(section["ejection"]);
  read_retries(section["retries"], pool);
  pool.timeouts = read_backend_timeouts(section["timeouts"]);
  assign(pool.balancing.slow_start, section["slow_start"].duration_or_zero());
  read_sticky(section["sticky"], pool);
  return pool;
}

}  // namespace

std::vector<Pool> read_pools(const Value& value) {
  std::vector<Pool> pools;
  Patterns patterns;
  for (const auto& entry : value.entries()) {
    if (trim(entry.name()) != entry.name()) entry.key().invalid("remove the blanks around it");
    pools.push_back(read_pool(entry, patterns));
  }
  return pools;
}

}  // namespace evenkeel::config
