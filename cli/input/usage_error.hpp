#pragma once

#include <stdexcept>

namespace evenkeel::cli {

// Arguments that parse, but do not fit together or with the file. The program exits with 2.
class UsageError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

}  // namespace evenkeel::cli
