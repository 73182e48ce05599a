#pragma once

#include <string>

namespace evenkeel::cli {

struct LocateOptions {
  std::string file;
  std::string key;
  std::string pool;  // may be empty if the file has only one
  bool json = false;
  bool expand_env = false;
};

// Prints the address of the key's owner, then those of its fallbacks in order.
int locate(const LocateOptions& options);

}  // namespace evenkeel::cli
