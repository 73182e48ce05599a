#pragma once

#include <string>

namespace evenkeel::cli {

struct RunOptions {
  std::string file;
  std::string pid_file;  // empty: none
  bool expand_env = false;
};

// Serves, and follows the file, until it is stopped or replaced.
int run(const RunOptions& options);

}  // namespace evenkeel::cli
