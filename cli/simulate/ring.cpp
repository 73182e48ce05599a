#include <fmt/core.h>

#include <algorithm>
#include <numeric>

#include "cli/input/model_pool.hpp"
#include "cli/input/usage_error.hpp"
#include "cli/report/progress.hpp"
#include "cli/report/report.hpp"
#include "cli/simulate/simulate.hpp"

namespace evenkeel::cli {
namespace {

constexpr std::uint64_t keys_per_trial = 5'000;

// Sums over trials.
struct Totals {
  double imbalance = 0;  // the fullest share ÷ the mean
  double variance = 0;   // of a share ÷ the mean
  double keys_moved = 0;
  std::uint64_t keys_moved_needlessly = 0;
};

// Builds a ring of freshly named backends, then lets one more join.
void run_trial(std::size_t backends, const balancer::StrategyOptions& strategy,
               balancer::Random& random, Totals& totals) {
  const std::string prefix = fmt::format("{:x}-", random());
  const balancer::Pool pool = numbered_pool(backends, strategy, prefix);
  const std::vector<double> shares = pool.key_shares();
  const auto count = static_cast<double>(backends);
  totals.imbalance += std::ranges::max(shares) * count;
  for (const double share : shares) {
    totals.variance += (share * count - 1) * (share * count - 1) / count;
  }

  const balancer::Pool grown = numbered_pool(backends + 1, strategy, prefix);
  for (std::uint64_t sent = 0; sent < keys_per_trial; ++sent) {
    const std::string key = std::to_string(random());
    const auto owner = owner_of(grown, key);
    if (owner == owner_of(pool, key)) continue;
    ++totals.keys_moved;
    if (owner != backends) ++totals.keys_moved_needlessly;
  }
}

Table measure(const SimulateRingOptions& options) {
  Table table{.key = "results",
              .columns = {{"probes", "probes"},
                          {"virtual_nodes", "virtual nodes"},
                          {"imbalance", "fullest ÷ mean"},
                          {"variance", "variance", Label::Style::precise},
                          {"moved", "moved by a join", Label::Style::percent},
                          {"moved_between_others", "between others"}},
              .charted = "imbalance"};
  const std::uint64_t all_nodes =
      std::accumulate(options.virtual_nodes.begin(), options.virtual_nodes.end(), std::uint64_t{0});
  Progress progress(all_nodes * options.probes.size() * options.trials);
  for (const std::uint32_t probes : options.probes) {
    for (const std::uint32_t nodes : options.virtual_nodes) {
      balancer::Random random(options.seed);
      Totals totals;
      for (std::uint32_t trial = 0; trial < options.trials; ++trial, progress.advance(nodes)) {
        run_trial(options.backends,
                  {.type = "consistent_hash", .virtual_nodes = nodes, .probes = probes}, random,
                  totals);
      }
      const double trials = options.trials;
      table.rows.push_back({probes, nodes, totals.imbalance / trials, totals.variance / trials,
                            totals.keys_moved / (trials * keys_per_trial),
                            totals.keys_moved_needlessly});
    }
  }
  return table;
}

}  // namespace

int simulate_ring(const SimulateRingOptions& options) {
  const std::uint64_t grown = options.backends + std::uint64_t{1};
  if (grown * std::ranges::max(options.virtual_nodes) > balancer::max_virtual_nodes) {
    throw UsageError(
        fmt::format("a pool may have at most {} virtual nodes; lower --backends or --virtual-nodes",
                    balancer::max_virtual_nodes));
  }
  print({.title = "Shares of the ring, and the keys that move when a backend joins",
         .fields = {{{"backends", "backends"}, options.backends},
                    {{"trials", "trials"}, options.trials},
                    {{"seed", "seed"}, options.seed},
                    {{"fair_share", "a newcomer's fair share", Label::Style::percent},
                     1 / static_cast<double>(grown)}},
         .tables = {measure(options)}},
        options.json);
  return 0;
}

}  // namespace evenkeel::cli
