#pragma once

#include <atomic>
#include <cstdint>
#include <mutex>
#include <optional>

#include "balancer/overload/round.hpp"

namespace evenkeel::balancer {

// Learns how many requests a backend can take at once before they only wait inside it.
//
// The baseline is its latency with nothing waiting. The limit grows while latency stays near that,
// and shrinks when it does not. But slower answers may be no queue at all, and a baseline taken
// under load is too high, so it is settled by experiment: a descent lowers the limit for as long as
// that makes answers quicker. Safe from any thread.
class AutoLimit {
 public:
  // Until a backend has shown congestion, nothing is held back from it.
  static constexpr std::uint32_t generous = 1024;

  // What the backends of a pool share: where the limit of one that joins them begins.
  using Start = std::atomic<std::uint32_t>;

  std::uint32_t value(const Start& start) const {
    const std::uint32_t learnt = limit_.load();
    return learnt != 0 ? learnt : start.load();
  }

  // Returns whether the limit has grown.
  bool observe(const Round::Sample& sample, Start& start, Time now);
  // A quick failure is no sign of room.
  void note_failure() { failures_.fetch_add(1, std::memory_order_relaxed); }
  void forget();

 private:
  using Reading = Round::Reading;

  struct Descent {
    Reading above;               // at the last limit
    std::uint32_t limit_before;  // the descent began
    std::optional<double> knee;  // the concurrency beyond which requests wait, once some have
  };

  struct State {
    Round round;
    Time changed = Time::min();  // attempts from before this say nothing of the present limit
    std::optional<Reading> baseline;
    std::optional<Descent> descent;
    std::uint32_t growths = 0;  // rounds in a row
    std::uint32_t shrinkings = 0;
    std::uint32_t full_rounds = 0;  // since the last descent
  };

  bool is_conclusive(const Reading& reading) const;
  double steer(const Reading& reading, std::uint32_t limit);
  double grow(std::uint32_t limit);
  double begin_descent(const Reading& reading, std::uint32_t limit);
  double descend(const Reading& reading, Start& start);
  double step_down(const Reading& reading) const;

  std::atomic<std::uint32_t> limit_{0};  // zero: nothing is known
  std::atomic<std::uint32_t> failures_{0};
  std::atomic<Time> next_sample_{Time::min()};
  std::mutex mutex_;
  State state_;
};

}  // namespace evenkeel::balancer
