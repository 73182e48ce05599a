#include "cli/input/load_file.hpp"

#include <fmt/core.h>

namespace evenkeel::cli {

void report(const std::string& path, std::span<const config::Problem> problems) {
  for (const auto& problem : problems) fmt::print(stderr, "{}\n", config::describe(path, problem));
}

config::Loaded load_and_report(const std::string& path, bool expand_env) {
  auto loaded = config::load(config::read_file(path), path, {.expand_env = expand_env});
  report(path, loaded.problems);
  return loaded;
}

}  // namespace evenkeel::cli
