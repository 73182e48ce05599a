#include <algorithm>
#include <array>
#include <new>

#include "cli/input/model_pool.hpp"
#include "cli/report/progress.hpp"
#include "cli/report/report.hpp"
#include "cli/simulate/simulate.hpp"

namespace evenkeel::cli {
namespace {

// A ball is a request that never ends: its lease is never destroyed, so its load stays.
std::vector<std::uint64_t> throw_balls(const SimulateBinsOptions& options, std::uint64_t balls) {
  Progress progress(balls);
  const balancer::Pool pool =
      numbered_pool(options.bins, {.type = "power_of_two", .choices = options.choices});
  balancer::Random random(options.seed);
  alignas(balancer::Lease) std::array<std::byte, sizeof(balancer::Lease)> reused;
  for (std::uint64_t ball = 0; ball < balls; ++ball, progress.advance()) {
    new (reused.data()) balancer::Lease(pool.pick({.random = random}));
  }
  std::vector<std::uint64_t> loads;
  loads.reserve(options.bins);
  for (const balancer::Member& bin : pool.members()) loads.push_back(bin.backend->load());
  return loads;
}

Table histogram(const std::vector<std::uint64_t>& loads) {
  constexpr std::uint64_t most_rows = 40;
  const auto [least, most] = std::ranges::minmax(loads);
  const std::uint64_t step = (most - least) / most_rows + 1;
  std::vector<std::uint64_t> counts((most - least) / step + 1);
  for (const std::uint64_t load : loads) ++counts[(load - least) / step];

  Table table{.key = "histogram",
              .columns = {{"load", "balls"}, {"up_to", step > 1 ? "up to" : ""}, {"bins", "bins"}},
              .charted = "bins"};
  for (std::uint64_t row = 0; row < counts.size(); ++row) {
    table.rows.push_back({least + row * step, least + (row + 1) * step - 1, counts[row]});
  }
  return table;
}

}  // namespace

int simulate_bins(const SimulateBinsOptions& options) {
  const std::uint64_t balls = options.balls.value_or(options.bins);
  const std::vector<std::uint64_t> loads = throw_balls(options, balls);
  const double mean = static_cast<double>(balls) / static_cast<double>(options.bins);
  print({.title = "Balls into bins: each goes to the emptiest of its choices",
         .fields = {{{"bins", "bins"}, options.bins},
                    {{"balls", "balls"}, balls},
                    {{"choices", "choices"}, options.choices},
                    {{"seed", "seed"}, options.seed},
                    {{"mean_load", "mean bin"}, mean},
                    {{"max_load", "fullest bin"}, std::ranges::max(loads)}},
         .tables = {histogram(loads)}},
        options.json);
  return 0;
}

}  // namespace evenkeel::cli
