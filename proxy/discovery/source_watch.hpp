#pragma once

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "config/settings.hpp"

namespace evenkeel::proxy {

// Follows one source of backends over the network, for as long as it lives.
class SourceWatch {
 public:
  struct Result {
    std::optional<std::vector<config::Backend>> backends;  // absent: the last ones stay
    std::string error;                                     // empty if all is well
  };
  // Never called from the constructor.
  using OnResult = std::function<void(Result)>;

  virtual ~SourceWatch() = default;

  // Without waiting for a TTL or a back-off.
  virtual void ask_again() = 0;
};

}  // namespace evenkeel::proxy
