#include <fmt/core.h>

#include <algorithm>

#include "cli/input/usage_error.hpp"
#include "cli/report/report.hpp"
#include "cli/simulate/overload_model.hpp"

namespace evenkeel::cli {
namespace {

using Limit = balancer::InFlightLimit;

constexpr double most_arrivals = 5e6;

struct Policy {
  std::string name;
  balancer::PoolOptions options;
};

// `by hand` knows how many workers a backend has at the start, as an operator might, and keeps
// one more request at hand.
std::vector<Policy> policies(const SimulateOverloadOptions& scene) {
  const std::uint32_t share = scene.workers / scene.replicas + 1;
  return {{"unlimited", {}},
          {"by hand",
           {.max_in_flight = {Limit::Kind::fixed, share},
            .queue = {.timeout = std::chrono::milliseconds(100),
                      .order = balancer::QueueOptions::Order::fifo}}},
          {"auto", {.max_in_flight = {Limit::Kind::automatic}}},
          {"hedge", {.hedge = balancer::HedgeOptions{}}}};
}

std::vector<Cell> row_of(const Policy& policy, std::uint64_t number, Period& period,
                         double seconds) {
  std::vector<double>& latencies = period.latencies_ms;
  std::ranges::sort(latencies);
  const auto good = static_cast<double>(latencies.size());
  const auto quantile = [&](double part) {
    return latencies.empty() ? Cell() : latencies[static_cast<std::size_t>(part * good)];
  };
  const auto part = [&](std::uint64_t count) {
    return static_cast<double>(count) / std::max(1.0, static_cast<double>(period.requests));
  };
  return {policy.name,          number,
          good / seconds,       part(period.refused),
          part(period.gave_up), part(period.attempts),
          quantile(0.5),        quantile(0.99)};
}

Table play_all(const SimulateOverloadOptions& scene, double arrivals) {
  Table table{.key = "results",
              .columns = {{"policy", "policy"},
                          {"period", "period"},
                          {"good_per_second", "good a second"},
                          {"refused", "refused", Label::Style::percent},
                          {"gave_up", "gave up", Label::Style::percent},
                          {"attempts", "attempts", Label::Style::percent},
                          {"p50_ms", "p50 ms"},
                          {"p99_ms", "p99 ms"}}};
  std::vector<Policy> all = policies(scene);
  Progress progress(all.size() * static_cast<std::uint64_t>(arrivals));
  for (Policy& policy : all) {
    policy.options.ejection.reset();
    std::uint64_t number = 0;
    for (Period& period : play(scene, policy.options, progress)) {
      table.rows.push_back(row_of(policy, ++number, period, scene.seconds / 3 - scene.settle));
    }
  }
  return table;
}

}  // namespace

int simulate_overload(const SimulateOverloadOptions& options) {
  const double capacity = capacity_of(options);
  const double arrivals = options.load * capacity * (options.seconds + options.patience_ms / 1000);
  if (options.settle >= options.seconds / 3) {
    throw UsageError("--settle must be less than a third of --seconds");
  }
  if (arrivals > most_arrivals) {
    throw UsageError(fmt::format("that is {:.0f} requests, and the most is {:.0f}; lower --seconds",
                                 arrivals, most_arrivals));
  }
  print({.title = "Good answers and latency under load, in each third of the run",
         .fields = {{{"backends", "backends"}, options.backends},
                    {{"workers", "workers in each"}, options.workers},
                    {{"capacity", "capacity, a second"}, capacity},
                    {{"arrivals", "arrivals, a second"}, options.load * capacity},
                    {{"patience_ms", "clients wait, ms"}, options.patience_ms},
                    {{"replicas", "proxies"}, options.replicas},
                    {{"seconds", "seconds"}, options.seconds},
                    {{"seed", "seed"}, options.seed}},
         .tables = {play_all(options, arrivals)}},
        options.json);
  return 0;
}

}  // namespace evenkeel::cli
