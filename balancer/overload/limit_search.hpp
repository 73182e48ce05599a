#pragma once

#include <cstdint>
#include <optional>

#include "balancer/overload/round.hpp"

namespace evenkeel::balancer {

// Finds the knee of a backend: the concurrency beyond which requests only wait inside it.
//
// The baseline is its latency with nothing waiting. The limit grows while latency stays near that,
// and shrinks when it does not. But slower answers may be no queue at all, and a baseline taken
// under load is too high, so both are settled by experiment: a descent lowers the limit for as long
// as that makes answers quicker.
class LimitSearch {
 public:
  using Reading = Round::Reading;

  struct Step {
    double limit;
    bool is_knee = false;  // a descent has just found it
  };

  // Whether to act on the reading, rather than wait for more samples.
  bool is_conclusive(const Reading& reading) const;
  Step next(const Reading& reading, std::uint32_t limit);
  bool is_slow(Duration wait) const;

 private:
  struct Descent {
    Reading above;               // the last at which latency was still falling, or the first
    std::uint32_t limit_before;  // it began
    bool is_thorough;            // it does not stop at the old baseline
    double throughput = 0;       // the most that it has seen, once latency has fallen
  };

  double allowance() const;
  double noise_of(const Reading& reading) const;
  double excess_of(const Reading& reading) const;
  double steer(const Reading& reading, std::uint32_t limit);
  std::optional<double> review_at_limit(const Reading& reading, std::uint32_t limit);
  std::optional<double> review_below_limit(const Reading& reading,
                                           const std::optional<Reading>& earlier,
                                           std::uint32_t limit);
  double adjust(const Reading& reading, std::uint32_t limit, bool is_full);
  bool has_only_scaled(const Reading& reading) const;
  void refine_baseline(const Reading& reading, bool is_full);
  double begin_descent(const Reading& reading, std::uint32_t limit, bool is_thorough);
  Step descend(const Reading& reading, std::uint32_t limit);
  Step end_descent(const Reading& reading, std::uint32_t limit);
  double step_down(const Reading& reading) const;

  std::optional<Reading> baseline_;
  bool baseline_is_proven_ = false;  // by a descent
  std::optional<Descent> descent_;
  std::optional<Reading> slow_round_;  // the last, if the next is to say why
  std::uint32_t good_rounds_ = 0;
  double carried_ = 0;         // the most concurrency seen at good latency since the last descent
  std::uint32_t growths_ = 0;  // rounds in a row
  std::uint32_t shrinkings_ = 0;
  std::uint32_t rest_ = 0;               // rounds until it may grow again
  std::uint32_t rounds_to_descent_ = 8;  // of those that find the limit in use
};

}  // namespace evenkeel::balancer
