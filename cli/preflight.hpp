#pragma once

#include <vector>

#include "config/settings.hpp"

namespace evenkeel::cli {

// Adds what `run` would meet, as this user, at the files that it writes. Creates and opens nothing.
void check_writable_paths(const config::Settings& settings, std::vector<config::Problem>& problems,
                          std::vector<config::Problem>& warnings);

}  // namespace evenkeel::cli
