#pragma once

#include <atomic>
#include <cstddef>
#include <limits>

namespace evenkeel::proxy::io {

class Task;

// What one thread holds for its peers: its blocks, and what it reckons that the kernel has queued.
struct MemoryUse {
  std::atomic<std::ptrdiff_t> bytes{0};  // other threads only read it
  // Growth past the level wakes the task.
  std::atomic<std::ptrdiff_t> alarm_level{std::numeric_limits<std::ptrdiff_t>::max()};
  Task* alarm = nullptr;
};

// Null on a thread that keeps no count.
inline constinit thread_local MemoryUse* memory_use = nullptr;

void count_memory(std::ptrdiff_t change);

}  // namespace evenkeel::proxy::io
