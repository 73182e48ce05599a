#include "proxy/io/memory_use.hpp"

#include "proxy/io/event_loop.hpp"

namespace evenkeel::proxy::io {

void count_memory(std::ptrdiff_t change) {
  constexpr auto relaxed = std::memory_order_relaxed;
  if (memory_use == nullptr) return;
  const std::ptrdiff_t bytes = memory_use->bytes.load(relaxed) + change;
  memory_use->bytes.store(bytes, relaxed);
  if (change > 0 && bytes > memory_use->alarm_level.load(relaxed)) memory_use->alarm->wake();
}

}  // namespace evenkeel::proxy::io
