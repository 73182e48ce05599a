#include <algorithm>
#include <array>
#include <cmath>

#include "balancer/hashing/cuckoo_table.hpp"
#include "cli/report/progress.hpp"
#include "cli/report/report.hpp"
#include "cli/simulate/simulate.hpp"

namespace evenkeel::cli {
namespace {

constexpr std::array load_factors{0.25, 0.45, 0.55, 0.7, 0.85, 0.9, 0.95, 1.0};
constexpr std::uint64_t shapes = 4;

// Offers random keys to a table that may neither grow nor draw new functions. A row's evictions
// and failures are those since the row before; its probes are the places read to find a key.
template <std::size_t Ways, std::size_t Width>
void fill(const SimulateTablesOptions& options, Table& results, Progress& progress) {
  balancer::Random random(options.seed);
  balancer::CuckooTable<bool, Ways, Width> table(options.slots, random());
  const auto slots = static_cast<double>(table.slots().size());
  std::uint64_t offered = 0;
  for (const double load_factor : load_factors) {
    const auto keys = static_cast<std::uint64_t>(std::round(load_factor * slots)) - offered;
    const std::uint64_t evictions_before = table.evictions();
    std::uint64_t failed = 0;
    for (std::uint64_t key = 0; key < keys; ++key, progress.advance()) {
      if (!table.try_insert(random() >> 1U, true)) ++failed;
    }
    offered += keys;

    std::uint64_t probes = 0;
    std::uint64_t most_probes = 0;
    for (const auto& slot : table.slots()) {
      if (!slot.value) continue;
      const std::uint64_t read = table.places_read(slot.key);
      probes += read;
      most_probes = std::max(most_probes, read);
    }
    const auto held = static_cast<double>(table.size());
    const auto evictions = static_cast<double>(table.evictions() - evictions_before);
    results.rows.push_back({Ways, Width, load_factor, static_cast<double>(probes) / held,
                            most_probes, evictions / static_cast<double>(keys), failed,
                            held / slots});
  }
}

Table measure(const SimulateTablesOptions& options) {
  Table results{.key = "results",
                .columns = {{"hash_functions", "functions"},
                            {"slots_per_place", "width"},
                            {"load_factor", "offered"},
                            {"mean_probes", "probes"},
                            {"max_probes", "at worst"},
                            {"evictions_per_insert", "evictions"},
                            {"failed_inserts", "failed"},
                            {"held", "held"}},
                .charted = "held"};
  Progress progress(shapes * options.slots);
  fill<2, 1>(options, results, progress);
  fill<3, 1>(options, results, progress);
  fill<4, 1>(options, results, progress);
  fill<2, 4>(options, results, progress);  // the sticky table's shape
  return results;
}

}  // namespace

int simulate_tables(const SimulateTablesOptions& options) {
  print({.title = "Cuckoo tables as they fill: keys offered and held for each slot",
         .fields = {{{"slots", "slots"}, options.slots}, {{"seed", "seed"}, options.seed}},
         .tables = {measure(options)}},
        options.json);
  return 0;
}

}  // namespace evenkeel::cli
