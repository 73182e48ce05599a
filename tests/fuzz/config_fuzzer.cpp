#include <cstdint>
#include <set>

#include "config/loader.hpp"
#include "config/route.hpp"
#include "config/text.hpp"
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
void check(const Settings& settings) {
  require(!settings.listeners.empty());
  std::set<std::string_view> pools;
  for (const auto& pool : settings.pools) {
    require(pools.insert(pool.name).second);
    std::set<std::string_view> identities;
    for (const auto& backend : pool.backends) {
      require(identities.insert(backend.identity).second);
      require(backend.weight > 0 && backend.address.port > 0 && !backend.address.host.empty());
    }
  }
  for (const auto& route : settings.routes) {
    require(pools.contains(route.pool) && !route.path_prefix.ends_with('/'));
    for (const auto* rules : {&route.request_headers, &route.response_headers}) {
      for (const auto& [name, value] : rules->set) {
        require(is_token(name) && !contains_any(value, "\r\n"));
      }
    }
  }
}

}  // namespace

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer's name
extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  const auto loaded = load({std::string(data, data + size)}, "/lb.yaml");
  require(loaded.settings.has_value() == loaded.problems.empty());
  for (const auto& problem : loaded.problems) check(problem);
  if (loaded.settings) check(*loaded.settings);
  return 0;
}
