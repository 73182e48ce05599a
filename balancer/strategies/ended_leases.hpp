#pragma once

#include <array>
#include <atomic>
#include <cstdint>

namespace evenkeel::balancer {

// The members whose leases ended last. Workers write without waiting for each other, so a reader
// may find an older entry in a slot that is being written: these are hints.
class EndedLeases {
 public:
  static constexpr std::size_t kept = 4096;

  void add(std::uint32_t member) { members_[count_++ % kept].store(member); }
  std::uint64_t count() const { return count_.load(); }
  std::uint32_t member_of(std::uint64_t number) const { return members_[number % kept].load(); }

 private:
  std::atomic<std::uint64_t> count_{0};
  std::array<std::atomic<std::uint32_t>, kept> members_{};
};

}  // namespace evenkeel::balancer
