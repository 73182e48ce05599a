#pragma once

#include <string>

namespace evenkeel::cli {

struct DemoOptions {
  bool traffic = false;
  std::string directory;  // where the file to edit goes; empty: a temporary one
};

// Proxies to built-in backends until SIGTERM or SIGINT. Returns the exit code.
int demo(const DemoOptions& options);

}  // namespace evenkeel::cli
