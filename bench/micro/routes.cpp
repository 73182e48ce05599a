// The cost of finding a route, by the number of routes; and of a million rate-limit keys.

#include <benchmark/benchmark.h>
#include <fmt/format.h>
#include <unistd.h>

#include <fstream>

#include "config/loader.hpp"
#include "proxy/filters/rate_limit_table.hpp"
#include "proxy/http/syntax.hpp"
#include "proxy/routing/router.hpp"

namespace evenkeel::proxy {
namespace {

// Each text has the route's number in place of its {0}. Requests go to all the routes in turn.
void find_route(benchmark::State& state, const char* match, const char* host, const char* target) {
  const auto count = static_cast<std::size_t>(state.range(0));
  std::string file = "listeners: [127.0.0.1:1]\npools: {web: {backends: []}}\nroutes:\n";
  std::vector<std::pair<std::string, std::string>> requests;
  for (std::size_t i = 0; i < count; ++i) {
    file += fmt::format("  - {{pool: web, {}}}\n", fmt::format(fmt::runtime(match), i));
    requests.emplace_back(fmt::format(fmt::runtime(host), i), fmt::format(fmt::runtime(target), i));
  }
  const config::Settings settings = config::load({file}, "/lb.yaml").settings.value();
  const Router router(settings);
  const Client client{.listener = std::make_shared<config::Listener>(settings.listeners.front())};
  http::RequestHead head;
  head.method = "GET";
  std::size_t next = 0;
  for ([[maybe_unused]] auto iteration : state) {
    std::tie(head.authority, head.target) = requests[next++ % count];
    io::Arena arena;
    if (router.decide({head, client, arena, "127.0.0.1"}).refusal)
      state.SkipWithError("it was refused");
  }
}
BENCHMARK_CAPTURE(find_route, any, "", "a.test", "/index.html")->Arg(1);
BENCHMARK_CAPTURE(find_route, hosts, "host: site{0}.test", "site{0}.test", "/")
    ->Arg(1)
    ->Arg(10'000);
BENCHMARK_CAPTURE(find_route, prefixes, "path_prefix: /p{0}", "a.test", "/p{0}/x")
    ->Arg(1)
    ->Arg(1000);
BENCHMARK_CAPTURE(find_route, patterns, R"(path_regex: '^/r{0}/(\d+)$')", "a.test", "/r{0}/123")
    ->Arg(1)
    ->Arg(100);
BENCHMARK_CAPTURE(find_route, access_rules, "path_prefix: /p{0}, methods: GET", "a.test",
                  "/p{0}/a%20b")
    ->Arg(1000);

double resident_mebibytes() {
  double size = 0;
  double pages = 0;
  std::ifstream("/proc/self/statm") >> size >> pages;
  return pages * static_cast<double>(::sysconf(_SC_PAGESIZE)) / (1U << 20U);
}

// None of the keys is repaid. Run each on its own, since freed memory may stay resident.
void rate_limit_keys(benchmark::State& state) {
  const double before = resident_mebibytes();
  const auto limits = std::make_unique<RateLimits>(1);
  const config::RateLimit limit{.interval = std::chrono::hours(1)};
  std::uint64_t key = 0;
  for ([[maybe_unused]] auto iteration : state) {
    benchmark::DoNotOptimize(limits->refusal(limit, http::Digits(key++), {}));
  }
  state.counters["kept"] = static_cast<double>(limits->size());
  state.counters["resident_MiB"] = resident_mebibytes() - before;
}
BENCHMARK(rate_limit_keys)->Iterations(1'000'000);
BENCHMARK(rate_limit_keys)->Iterations(10'000'000);

}  // namespace
}  // namespace evenkeel::proxy
