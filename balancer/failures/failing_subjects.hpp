#pragma once

#include <array>
#include <atomic>
#include <cstdint>

#include "balancer/failures/subject.hpp"

namespace evenkeel::balancer {

// The shapes of request that no backend has served since one failed. Safe from any thread; updates
// may be lost. While nothing fails, nothing is written.
class FailingSubjects {
 public:
  bool contains(const Subject& subject) const {
    return slots_[index_of(subject)].load(relaxed) == subject.hashes[Subject::shape];
  }
  void note_failure(const Subject& subject) {
    slots_[index_of(subject)].store(subject.hashes[Subject::shape], relaxed);
  }
  void note_answer(const Subject& subject) {
    if (contains(subject))
      slots_[index_of(subject)].store(~subject.hashes[Subject::shape], relaxed);
  }

 private:
  static constexpr auto relaxed = std::memory_order_relaxed;
  static constexpr std::size_t slot_count = 64;

  static std::size_t index_of(const Subject& subject) {
    return subject.hashes[Subject::shape] % slot_count;
  }

  std::array<std::atomic<std::uint32_t>, slot_count> slots_{};
};

}  // namespace evenkeel::balancer
