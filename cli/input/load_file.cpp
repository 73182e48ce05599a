#include "cli/input/load_file.hpp"

#include <fmt/core.h>

#include "config/loader.hpp"

namespace evenkeel::cli {

void report(const std::string& path, std::span<const config::Problem> problems) {
  for (const auto& problem : problems) fmt::print(stderr, "{}\n", config::describe(path, problem));
}

std::optional<config::Settings> load_or_report(const std::string& path) {
  auto loaded = config::load(config::read_file(path), path);
  report(path, loaded.problems);
  return std::move(loaded.settings);
}

}  // namespace evenkeel::cli
