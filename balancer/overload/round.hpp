#pragma once

#include <array>
#include <cstdint>

#include "balancer/time.hpp"

namespace evenkeel::balancer {

// A backend's latency over a few dozen attempts at one limit.
class Round {
 public:
  static constexpr std::size_t fewest_samples = 8;
  static constexpr std::size_t most_samples = 32;

  struct Sample {
    Duration latency;
    std::uint32_t concurrency;  // when it was sent, itself included
    bool answered;              // if not, its latency would have been longer
  };

  // Levels are logarithms of seconds, so that their differences are ratios of latency.
  struct Reading {
    double level = 0;  // the mean of the middle half, which a few slow URLs do not move
    double error = 0;  // the standard error of that
    double concurrency = 0;
    std::uint32_t peak_concurrency = 0;
    bool mostly_answered = true;
  };

  static double level_of(Duration latency);

  void add(const Sample& sample);
  std::size_t size() const { return size_; }
  Reading reading() const;

 private:
  std::array<float, most_samples> levels_{};  // sorted
  std::size_t size_ = 0;
  std::size_t unanswered_ = 0;
  std::uint64_t concurrency_sum_ = 0;
  std::uint32_t peak_concurrency_ = 0;
};

}  // namespace evenkeel::balancer
