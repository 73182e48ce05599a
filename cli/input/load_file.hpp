#pragma once

#include <optional>
#include <span>
#include <string>

#include "config/settings.hpp"

namespace evenkeel::cli {

// Prints each problem on a line of stderr.
void report(const std::string& path, std::span<const config::Problem> problems);

// The file's settings; or nothing, once its problems have been reported.
std::optional<config::Settings> load_or_report(const std::string& path);

}  // namespace evenkeel::cli
