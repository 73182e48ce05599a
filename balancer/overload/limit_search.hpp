#pragma once

#include <cstdint>
#include <optional>

#include "balancer/overload/round.hpp"

namespace evenkeel::balancer {

// Keeps a backend's limit a little above its knee: the concurrency beyond which requests only wait
// inside it.
//
// By Little's law the knee is its throughput times its baseline, the latency with nothing waiting.
// Every round shows the throughput. The baseline shows only below the knee, which a round is known
// to be when it has less throughput than one with more concurrency had. So a baseline that is in
// doubt is measured by a probe: a round at about half the knee.
class LimitSearch {
 public:
  using Reading = Round::Reading;

  // Whether to act on the reading, rather than wait for more samples.
  bool is_conclusive(const Reading& reading, double limit) const;
  double next(const Reading& reading, double limit);
  // The fate that an attempt counts as.
  Round::Fate weigh(Round::Fate fate, Duration wait) const;

 private:
  // Why the round under way has less concurrency than the one before.
  struct Descent {
    Reading above;
    double top;         // the concurrency at which it began
    double throughput;  // the most that it has seen
    bool is_probe;      // and not just a cut in answer to latency
    double limit_if_only_slower = 0;
  };

  double allowance() const;
  double noise_of(const Reading& reading) const;
  double excess_of(const Reading& reading) const;
  double limit_for(double throughput) const;
  void settle_first_baseline(const Reading& reading);
  bool has_only_stalled(const Reading& reading);
  double with_room(const Reading& reading, double limit);
  double first_cut(Reading reading, double limit);
  double at_limit(const Reading& reading, double limit);
  double descend(const Reading& reading, bool is_probe);
  double after_descent(const Reading& reading);
  void take_baseline(const Reading& reading);
  void rebase(const Reading& reading);

  std::optional<Reading> baseline_;
  std::optional<double> level_before_burst_;  // from the first round until the second
  std::optional<Descent> descent_;
  bool was_deserted_ = false;          // since the last round that was mostly answered
  double usual_throughput_ = 0;        // in the last round with room and no congestion
  double probed_limit_ = 0;            // as the last probe left it
  std::uint32_t rounds_to_probe_ = 0;  // of those that find the limit in use
  std::uint32_t growths_ = 0;          // rounds in a row
};

}  // namespace evenkeel::balancer
