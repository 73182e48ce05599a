#include <algorithm>
#include <cmath>
#include <map>
#include <numeric>
#include <tuple>

#include "balancer/strategies/catalogue.hpp"
#include "cli/input/model_pool.hpp"
#include "cli/input/usage_error.hpp"
#include "cli/report/progress.hpp"
#include "cli/report/report.hpp"
#include "cli/simulate/simulate.hpp"

namespace evenkeel::cli {
namespace {

using Milliseconds = std::chrono::duration<double, std::milli>;

struct Contender {
  std::string variant;  // how it differs from the strategy's defaults
  balancer::StrategyOptions strategy;
};

struct InFlight {
  balancer::Lease lease;
  Time arrived;
};

std::vector<Contender> contenders() {
  std::vector<Contender> all;
  for (const balancer::StrategyEntry& entry : balancer::strategy_catalogue()) {
    all.push_back({"", {.type = std::string(entry.name)}});
  }
  all.push_back({"choices: 2", {.type = "peak_ewma", .choices = 2}});
  all.push_back({"max_load_factor: 1.25", {.type = "consistent_hash", .max_load_factor = 1.25}});
  return all;
}

Duration exponential(double mean_ms, balancer::Random& random) {
  return std::chrono::round<Duration>(Milliseconds(-mean_ms * std::log(1 - random.unit())));
}

// Each backend serves one request at a time, in order of arrival; the first few are the slow ones.
// Arrivals are a Poisson process, each with a key of its own. Every contender gets the same ones.
std::vector<Cell> measure(const Contender& contender, const SimulateQueueOptions& options,
                          Progress& progress) {
  const double capacity = options.backends - options.slow + options.slow / options.slowdown;
  const double mean_gap_ms = options.service_ms / (capacity * options.utilisation);
  const balancer::Pool pool = numbered_pool(options.backends, contender.strategy);
  balancer::Random workload(options.seed);
  balancer::Random picking(workload());

  std::vector<Time> free_at(options.backends);
  std::multimap<Time, InFlight> by_finish;
  std::vector<double> latencies;
  latencies.reserve(options.requests);
  double to_slow = 0;
  for (Time now; latencies.size() < options.requests; progress.advance()) {
    now += exponential(mean_gap_ms, workload);
    while (!by_finish.empty() && by_finish.begin()->first <= now) {
      const auto& [finish, request] = *by_finish.begin();
      pool.observe_latency(request.lease, finish - request.arrived, finish);
      by_finish.erase(by_finish.begin());
    }
    const std::string key = std::to_string(workload());
    balancer::Lease lease = pool.pick({.random = picking, .now = now, .key = key});
    const bool slow = lease.member() < options.slow;
    const double mean_ms = options.service_ms * (slow ? options.slowdown : 1);
    Time& finish = free_at[lease.member()];
    finish = std::max(finish, now) + exponential(mean_ms, workload);
    by_finish.emplace(finish, InFlight{std::move(lease), now});
    latencies.push_back(Milliseconds(finish - now).count());
    if (slow) ++to_slow;
  }

  std::ranges::sort(latencies);
  const auto count = static_cast<double>(latencies.size());
  const auto quantile = [&](double part) {
    return latencies[static_cast<std::size_t>(part * count)];
  };
  return {contender.strategy.type, contender.variant,
          to_slow / count,         std::accumulate(latencies.begin(), latencies.end(), 0.0) / count,
          quantile(0.5),           quantile(0.99)};
}

Table measure_all(const SimulateQueueOptions& options) {
  Table table{.key = "results",
              .columns = {{"strategy", "strategy"},
                          {"options", "options"},
                          {"slow_share", "to the slow", Label::Style::percent},
                          {"mean_ms", "mean ms"},
                          {"p50_ms", "p50 ms"},
                          {"p99_ms", "p99 ms"}}};
  const std::vector<Contender> all = contenders();
  Progress progress(all.size() * options.requests);
  for (const Contender& contender : all) {
    table.rows.push_back(measure(contender, options, progress));
  }
  // By p99, then by strategy and options.
  std::ranges::sort(table.rows, {},
                    [](const auto& row) { return std::tie(row.back(), row[0], row[1]); });
  return table;
}

}  // namespace

int simulate_queue(const SimulateQueueOptions& options) {
  if (options.slow >= options.backends) throw UsageError("--slow must be less than --backends");
  print({.title = "Latency over queueing backends, best first",
         .fields = {{{"backends", "backends"}, options.backends},
                    {{"slow", "slow ones"}, options.slow},
                    {{"slowdown", "times slower"}, options.slowdown},
                    {{"service_ms", "mean service, ms"}, options.service_ms},
                    {{"utilisation", "utilisation", Label::Style::percent}, options.utilisation},
                    {{"requests", "requests"}, options.requests},
                    {{"seed", "seed"}, options.seed}},
         .tables = {measure_all(options)}},
        options.json);
  return 0;
}

}  // namespace evenkeel::cli
