#pragma once

#include <string>

namespace evenkeel::cli {

struct RunOptions {
  std::string file;
  std::string pid_file;  // empty: none
  bool expand_env = false;
};

// Serves, and follows the file, until SIGTERM or SIGINT.
int run(const RunOptions& options);

}  // namespace evenkeel::cli
