#pragma once

#include <cstdint>

#include "balancer/time.hpp"

namespace evenkeel::cli {

// Tells stderr how far a long run has come. A run of under a second says nothing.
class Progress {
 public:
  explicit Progress(std::uint64_t total_steps);
  Progress(const Progress&) = delete;
  Progress& operator=(const Progress&) = delete;
  ~Progress();

  void advance(std::uint64_t steps = 1) {
    done_ += steps;
    if (done_ >= next_look_) show_if_due();
  }

 private:
  void show_if_due();

  std::uint64_t total_;
  std::uint64_t done_ = 0;
  std::uint64_t next_look_ = 0;  // at the clock, which costs more than some steps do
  Time next_shown_;
  bool on_terminal_;
  bool line_open_ = false;
};

}  // namespace evenkeel::cli
