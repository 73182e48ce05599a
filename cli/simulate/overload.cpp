#include <fmt/core.h>

#include <algorithm>
#include <cmath>

#include "cli/input/usage_error.hpp"
#include "cli/report/progress.hpp"
#include "cli/report/report.hpp"
#include "cli/simulate/model.hpp"
#include "cli/simulate/simulate.hpp"

namespace evenkeel::cli {
namespace {

using Limit = balancer::InFlightLimit;

constexpr double most_arrivals = 5e6;
constexpr double slow_url_factor = 50;

// What became of the requests that arrived in one third of a run, once it had settled.
struct Period {
  std::uint64_t requests = 0;
  std::uint64_t attempts = 0;
  std::uint64_t refused = 0;
  std::uint64_t gave_up = 0;
  std::vector<double> latencies_ms;  // of the rest
};

double service_of(const SimulateOverloadOptions& scene, std::size_t backend) {
  const double position = static_cast<double>(backend) / std::max(1U, scene.backends - 1);
  return scene.service_ms / 1000 * std::lerp(1.0, scene.slowdown, position);
}

// Requests a second that the pool can serve, before any change.
double capacity_of(const SimulateOverloadOptions& scene) {
  const double mean_work =
      1 + scene.slow_urls * (slow_url_factor - 1) + scene.pauses * (ModelSite::pause_factor - 1);
  double capacity = 0;
  for (std::size_t backend = 0; backend < scene.backends; ++backend) {
    capacity += scene.workers / (service_of(scene, backend) * mean_work);
  }
  return capacity;
}

ModelSite site_of(const SimulateOverloadOptions& scene) {
  const auto backend = [&scene](std::size_t index, double time) -> ModelBackend {
    if (std::floor(3 * time / scene.seconds) != 1) return {scene.workers, service_of(scene, index)};
    const double workers = std::max(1.0, std::round(scene.workers * scene.workers_change));
    return {static_cast<std::uint32_t>(workers), service_of(scene, index) / scene.speed_change};
  };
  return {.backends = scene.backends,
          .replicas = scene.replicas,
          .backend = backend,
          .client_timeout = scene.patience_ms / 1000,
          .pauses = scene.pauses,
          .turn_on = scene.turn_on};
}

// They outlast those that count, or the last would find the overload gone.
std::vector<ModelRequest> requests_of(const SimulateOverloadOptions& scene) {
  balancer::Random random(scene.seed);
  const double rate = scene.load * capacity_of(scene);
  std::vector<ModelRequest> requests;
  for (double time = 0; time < scene.seconds + scene.patience_ms / 1000;) {
    const double work = std::lerp(1.0, draw_exponential(random), scene.variation);
    requests.push_back({.time = time,
                        .work = random.unit() < scene.slow_urls ? slow_url_factor * work : work,
                        .replica = static_cast<std::uint32_t>(random.below(scene.replicas))});
    time += draw_exponential(random) / rate;
  }
  return requests;
}

std::vector<Period> periods_of(const SimulateOverloadOptions& scene,
                               std::span<const ModelRequest> requests, const ModelRun& run) {
  using enum ModelResult::Fate;
  const double third = scene.seconds / 3;
  std::vector<Period> periods(3);
  for (std::size_t index = 0; index < requests.size(); ++index) {
    const double time = requests[index].time;
    const auto number = static_cast<std::size_t>(time / third);
    if (number >= periods.size() || std::fmod(time, third) < scene.settle) continue;
    const ModelResult& result = run.results[index];
    Period& period = periods[number];
    ++period.requests;
    period.attempts += result.attempts;
    if (result.fate == refused) ++period.refused;
    if (result.fate == gave_up) ++period.gave_up;
    if (result.fate == answered) period.latencies_ms.push_back(1000 * result.latency);
  }
  return periods;
}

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

Table play_all(const SimulateOverloadOptions& scene) {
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
  const std::vector<ModelRequest> requests = requests_of(scene);
  Progress progress(all.size());
  for (Policy& policy : all) {
    policy.options.ejection.reset();
    std::uint64_t number = 0;
    const ModelRun run = play(site_of(scene), requests, policy.options, ~scene.seed);
    progress.advance();
    for (Period& period : periods_of(scene, requests, run)) {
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
         .tables = {play_all(options)}},
        options.json);
  return 0;
}

}  // namespace evenkeel::cli
