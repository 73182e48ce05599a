#pragma once

#include <memory>
#include <string>
#include <string_view>

#include "metrics/report.hpp"

namespace evenkeel::metrics {

// A report and the process's own usage, in Prometheus's text format. It comes in pieces, as the
// whole is 3 KB for each backend.
class Exposition {
 public:
  explicit Exposition(Report report);
  ~Exposition();

  // The next piece, which is good until the next call.
  std::string_view next();
  bool done() const;

 private:
  struct State;  // keeps prometheus-cpp out of other folders

  std::unique_ptr<State> state_;
};

// All of it at once.
std::string expose(Report report);

}  // namespace evenkeel::metrics
