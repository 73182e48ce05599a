#pragma once

#include <string>

namespace evenkeel::cli {

struct CheckOptions {
  std::string file;
  bool expand_env = false;
};

// Validates the file and those that it names, and warns of likely mistakes. Opens no socket.
int check(const CheckOptions& options);

}  // namespace evenkeel::cli
