#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <cstdint>

#include "balancer/failures/subject.hpp"
#include "balancer/time.hpp"

namespace evenkeel::balancer {

// The shapes of request that often take long to answer well, such as long polls and reports. That
// one of them waits says nothing of its backend. Safe from any thread; updates may be lost.
class SlowSubjects {
 public:
  static constexpr Duration long_wait = std::chrono::milliseconds(1500);

  bool contains(const Subject& subject) const {
    const Slot slot = slots_[index_of(subject)].load(std::memory_order_relaxed);
    return slot.credit > 0 && slot.shape == subject.hashes[Subject::shape];
  }

  void note_answer(const Subject& subject, Duration latency) {
    std::atomic<Slot>& slot = slots_[index_of(subject)];
    std::uint32_t credit = contains(subject) ? slot.load(std::memory_order_relaxed).credit : 0;
    if (latency >= long_wait) {
      credit = std::min(credit + credit_per_slow_answer, most_credit);
    } else if (credit-- == 0) {
      return;
    }
    slot.store({subject.hashes[Subject::shape], credit}, std::memory_order_relaxed);
  }

 private:
  struct alignas(8) Slot {
    std::uint32_t shape;
    std::uint32_t credit;  // each quick answer takes one
  };

  static constexpr std::size_t slot_count = 128;
  static constexpr std::uint32_t credit_per_slow_answer = 16;
  static constexpr std::uint32_t most_credit = 128;

  static std::size_t index_of(const Subject& subject) {
    return subject.hashes[Subject::shape] % slot_count;
  }

  std::array<std::atomic<Slot>, slot_count> slots_{};
};

}  // namespace evenkeel::balancer
