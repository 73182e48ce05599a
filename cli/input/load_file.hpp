#pragma once

#include <span>
#include <string>

#include "config/loader.hpp"

namespace evenkeel::cli {

// Prints each problem on a line of stderr.
void report(const std::string& path, std::span<const config::Problem> problems);

// It has no settings if it has problems, which have then been reported.
config::Loaded load_and_report(const std::string& path, bool expand_env);

}  // namespace evenkeel::cli
