#pragma once

#include <string>

namespace evenkeel::cli {

struct PlanOptions {
  std::string old_file;
  std::string new_file;
  bool json = false;
  bool expand_env = false;
};

// Prints what going from one file to the other would do to each pool and its keys.
int plan(const PlanOptions& options);

}  // namespace evenkeel::cli
