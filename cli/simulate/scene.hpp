#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "cli/simulate/model.hpp"

namespace evenkeel::cli {

// Traffic at a service whose backends are all alike, drawn from a seed.
struct Scene {
  std::string description;
  ModelSite site;
  std::vector<ModelRequest> requests;
};

Scene generate_scene(std::uint64_t seed);
// Adds failures that every backend shares: errors at random, bad URLs, or an outage of all.
void add_shared_fault(Scene& scene, std::uint64_t seed);

// What each adaptive feature did to a scene, beside the defaults.
struct Harm {
  bool is_served_in_time = false;  // with no limit; otherwise `auto` is not judged
  std::uint64_t lost_by_auto = 0;  // refused, or answered too late
  double auto_p99_ratio = 1;
  double peak_ewma_p99_ratio = 1;
  std::uint32_t ejections = 0;  // in any run, one of which has a shared fault
  std::string description;
};

Harm measure_harm(std::uint64_t seed);

}  // namespace evenkeel::cli
