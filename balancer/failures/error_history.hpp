#pragma once

#include <atomic>
#include <cstdint>

#include "balancer/failures/fingerprint.hpp"
#include "balancer/time.hpp"

namespace evenkeel::balancer {

// How a backend's attempts have gone lately. Safe from any thread: of two racing updates one may
// be lost, which only thins the sample. A backend that never fails never writes to it.
class ErrorHistory {
 public:
  std::uint32_t in_a_row() const { return in_a_row_.load(relaxed); }
  // Page's cumulative sum, in failures. It rises while more than one attempt in eleven fails.
  std::uint32_t excess_failures() const { return score_.load(relaxed) / score_per_failure; }
  // None of its last 256 attempts has failed.
  bool is_clean() const { return until_clean_.load(relaxed) == 0; }
  bool has_just_failed(Time now) const {
    return in_a_row() > 0 && last_failure_.load(relaxed) > now - std::chrono::seconds(1);
  }
  bool has_just_failed(const Fingerprint& like, Time now) const {
    return has_just_failed(now) && last_failed_shape_.load(relaxed) == like.shape_hash();
  }
  bool keeps_requests_waiting(Time now) const {
    return last_long_wait_.load(relaxed) > now - std::chrono::seconds(30);
  }

  void add_failure(const Fingerprint& fingerprint, Time now) {
    in_a_row_.fetch_add(1, relaxed);
    score_.fetch_add(score_per_failure, relaxed);
    until_clean_.store(256, relaxed);
    last_failed_shape_.store(fingerprint.shape_hash(), relaxed);
    last_failure_.store(now, relaxed);
  }
  // Returns the number of failures in a row that it ends.
  std::uint32_t add_success() {
    for (std::atomic<std::uint32_t>* count : {&score_, &until_clean_}) {
      if (const std::uint32_t before = count->load(relaxed)) count->store(before - 1, relaxed);
    }
    return in_a_row() == 0 ? 0 : in_a_row_.exchange(0, relaxed);
  }
  void note_long_wait(Time now) { last_long_wait_.store(now, relaxed); }

  void set_excess_failures(std::uint32_t count) {
    score_.store(count * score_per_failure, relaxed);
  }
  void clear() {
    in_a_row_ = score_ = until_clean_ = 0;
    last_long_wait_ = Time::min();
  }

 private:
  static constexpr auto relaxed = std::memory_order_relaxed;
  static constexpr std::uint32_t score_per_failure = 10;

  std::atomic<std::uint32_t> in_a_row_{0};
  std::atomic<std::uint32_t> score_{0};
  std::atomic<std::uint32_t> until_clean_{0};
  std::atomic<std::uint32_t> last_failed_shape_{0};
  std::atomic<Time> last_failure_{Time::min()};
  std::atomic<Time> last_long_wait_{Time::min()};
};

}  // namespace evenkeel::balancer
