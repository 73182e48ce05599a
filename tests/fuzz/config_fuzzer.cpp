#include <cstdint>
#include <set>

#include "config/loader.hpp"
#include "config/route.hpp"
#include "config/text.hpp"
#include "proxy/routing/router.hpp"
#include "tests/fuzz/require.hpp"

namespace {

using namespace evenkeel::config;
using evenkeel::require;

void check(const Problem& problem) {
  require(problem.position.line >= 1 && problem.position.column >= 1);
  require(!problem.cause.empty() && !problem.hint.empty());
  const auto message = describe("lb.yaml", problem);
  require(printable(message) == message);
}

// What the proxy takes on trust.
void check(const Route& route, const Settings& settings) {
  const bool answers = route.redirect || route.respond || route.https_port;
  require(answers == route.pools.empty() && !route.hosts.empty());
  require(route.path.kind != PathMatch::Kind::prefix || !route.path.text.ends_with('/'));
  require(!route.rewrite || route.rewrite->last_group == 0 || route.path.pattern);
  for (const WeightedPool& each : route.pools) require(each.pool < settings.pools.size());
  for (const auto* rules : {&route.request_headers, &route.response_headers}) {
    for (const Header& header : rules->set) {
      require(is_token(header.name) && !contains_any(header.value, "\r\n"));
    }
  }
}

void check(const Settings& settings) {
  require(!settings.listeners.empty());
  std::set<std::string_view> pools;
  for (const auto& pool : settings.pools) {
    require(pools.insert(pool.name).second);
    std::set<std::string_view> identities;
    for (const auto& backend : pool.backends) {
      require(identities.insert(backend.identity).second);
      const evenkeel::Address& address = backend.address;
      require(backend.weight > 0 &&
              (address.is_unix() || (address.port > 0 && !address.host.empty())));
    }
  }
  for (const auto& route : settings.routes) check(route, settings);
  const evenkeel::proxy::Router router(settings);
}

}  // namespace

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer's name
extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  const Surroundings surroundings{size % 2 == 1,
                                  [](const std::string&) { return FileContents{"a page"}; }};
  const auto loaded = load({std::string(data, data + size)}, "/lb.yaml", surroundings);
  require(loaded.settings.has_value() == loaded.problems.empty());
  for (const auto& problem : loaded.problems) check(problem);
  for (const auto& warning : loaded.warnings) check(warning);
  if (loaded.settings) check(*loaded.settings);
  return 0;
}
