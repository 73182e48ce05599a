#pragma once

#include <atomic>
#include <cstdint>

#include "balancer/failures/subject.hpp"
#include "balancer/time.hpp"

namespace evenkeel::balancer {

// How a backend's attempts have gone lately. Safe from any thread: of two racing updates one may
// be lost, which only thins the sample. A backend that never fails never writes to it.
class Record {
 public:
  // A bad patch begins with a failure, and lasts while more than one attempt in eleven fails.
  struct alignas(8) Patch {
    float attempts;
    float failures;

    // Page's cumulative sum.
    float score() const { return failures - (attempts - failures) / 10; }
  };

  void add_failure(const Subject& subject, Time now);
  // Returns the number of failures in a row that it ends.
  std::uint32_t add_success();
  void note_long_wait(Duration waited, Time now);
  void note_slow_answer(Duration latency);

  std::uint32_t in_a_row() const { return in_a_row_.load(relaxed); }
  // The part of about its last thirty attempts that failed.
  double failing() const { return failing_.load(relaxed); }
  Patch patch() const { return patch_.load(relaxed); }
  Time patch_began() const { return patch_began_.load(relaxed); }
  bool is_on_probation() const { return patch_began() == Time::min(); }
  bool has_just_failed(Time now) const;
  bool has_just_failed(const Subject& like, Time now) const;
  bool keeps_requests_waiting(Time now) const;

  void end_patch() { patch_.store({}, relaxed); }
  void note_failed_trial(Time now);
  // For its return from an ejection. One that failed only now and then can pass a trial by luck,
  // so it comes back with a patch begun, which a failure or two will complete.
  void begin_probation();
  void clear();

 private:
  static constexpr auto relaxed = std::memory_order_relaxed;

  std::atomic<std::uint32_t> in_a_row_{0};
  std::atomic<std::uint32_t> last_failed_shape_{0};
  std::atomic<float> failing_{0};
  std::atomic<Patch> patch_{};
  std::atomic<Time> patch_began_{};
  std::atomic<Time> last_failure_{Time::min()};
  std::atomic<Time> last_long_wait_{Time::min()};
  std::atomic<Duration> longest_wait_{};  // of those that are recent
};

}  // namespace evenkeel::balancer
