#include <algorithm>

#include "cli/report/progress.hpp"
#include "cli/report/report.hpp"
#include "cli/simulate/scene.hpp"
#include "cli/simulate/simulate.hpp"

namespace evenkeel::cli {
namespace {

// p99, as a multiple of what the defaults give.
constexpr double most_for_auto = 1.15;
constexpr double most_for_peak_ewma = 1.1;

}  // namespace

int simulate_scenes(const SimulateScenesOptions& options) {
  Table harmed{.key = "harmed",
               .columns = {{"seed", "seed"},
                           {"in_time", "in time"},
                           {"lost_by_auto", "lost by auto"},
                           {"auto_p99_ratio", "auto p99 ratio"},
                           {"peak_ewma_p99_ratio", "peak_ewma p99 ratio"},
                           {"ejections", "ejections"},
                           {"scene", "scene"}}};
  std::uint64_t in_time = 0;
  std::uint64_t by_auto = 0;
  std::uint64_t by_peak_ewma = 0;
  std::uint64_t by_ejection = 0;
  double worst_peak_ewma = 0;
  {
    Progress progress(options.scenes);
    for (std::uint64_t index = 0; index < options.scenes; ++index, progress.advance()) {
      const Harm harm = measure_harm(options.seed + index);
      const bool auto_harms = harm.lost_by_auto > 0 || harm.auto_p99_ratio > most_for_auto;
      const bool peak_ewma_harms = harm.peak_ewma_p99_ratio > most_for_peak_ewma;
      in_time += harm.is_served_in_time ? 1 : 0;
      by_auto += auto_harms ? 1 : 0;
      by_peak_ewma += peak_ewma_harms ? 1 : 0;
      by_ejection += harm.ejections > 0 ? 1 : 0;
      worst_peak_ewma = std::max(worst_peak_ewma, harm.peak_ewma_p99_ratio);
      if (!auto_harms && !peak_ewma_harms && harm.ejections == 0) continue;
      harmed.rows.push_back({options.seed + index, harm.is_served_in_time, harm.lost_by_auto,
                             harm.auto_p99_ratio, harm.peak_ewma_p99_ratio,
                             std::uint64_t{harm.ejections}, harm.description});
    }
  }
  print({.title = "Scenes of a healthy service in which an adaptive feature does harm",
         .fields = {{{"scenes", "scenes"}, options.scenes},
                    {{"seed", "first seed"}, options.seed},
                    {{"in_time", "served in time with no limit"}, in_time},
                    {{"harmed_by_auto", "harmed by auto"}, by_auto},
                    {{"harmed_by_peak_ewma", "harmed by peak_ewma"}, by_peak_ewma},
                    {{"worst_peak_ewma_p99_ratio", "its worst p99 ratio"}, worst_peak_ewma},
                    {{"harmed_by_ejection", "with an ejection"}, by_ejection}},
         .tables = {std::move(harmed)}},
        options.json);
  return 0;
}

}  // namespace evenkeel::cli
