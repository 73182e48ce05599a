#pragma once

#include <optional>
#include <string>
#include <vector>

#include "metrics/family.hpp"
#include "metrics/report.hpp"

namespace evenkeel::metrics {

// A report and the process's own usage, in Prometheus's text format. It comes in pieces, as the
// whole is 3 KB for each backend.
class Exposition {
 public:
  explicit Exposition(Report report);
  Exposition(const Exposition&) = delete;

  // The next piece, which is good until the next call.
  std::string_view next();
  bool done() const { return done_; }

 private:
  template <typename Subject>
  struct Row {
    std::string labels;
    const Subject* subject;
  };

  // How far a table of metrics has been written.
  struct Progress {
    std::size_t metric = 0;
    std::size_t row = 0;
    std::optional<Family> family;
  };

  bool write_table(const auto& table, const auto& rows, Progress& progress);

  Report report_;
  std::vector<Row<BackendReport>> backends_;
  std::vector<Row<PoolReport>> pools_;
  Progress of_backends_;
  Progress of_pools_;
  std::string piece_;
  bool done_ = false;
};

// All of it at once.
std::string expose(Report report);

}  // namespace evenkeel::metrics
