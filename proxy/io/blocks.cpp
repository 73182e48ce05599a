#include "proxy/io/blocks.hpp"

#include "proxy/io/memory_use.hpp"

namespace evenkeel::proxy::io {
namespace {

// For each size. Under AddressSanitizer nothing is kept, so that it sees every free.
#ifdef __SANITIZE_ADDRESS__
constexpr std::size_t kept_bytes = 0;
#else
constexpr std::size_t kept_bytes = std::size_t{4} << 20U;
#endif

// While it lives, its thread keeps blocks.
struct Keeping {
  Keeping() { free_blocks.fill({.room = kept_bytes}); }
  Keeping(const Keeping&) = delete;
  ~Keeping() {
    release_free_blocks();
    free_blocks.fill({});
  }
};

}  // namespace

void* take_block_from_heap(std::size_t size) {
  thread_local const Keeping keeping;
  count_memory(static_cast<std::ptrdiff_t>(size));
  return ::operator new(size);
}

void give_block_to_heap(void* block, std::size_t size) noexcept {
  count_memory(-static_cast<std::ptrdiff_t>(size));
  ::operator delete(block);
}

void release_free_blocks() {
  for (std::size_t power = 0; power < free_blocks.size(); ++power) {
    const std::size_t size = std::size_t{1} << power;
    while (free_blocks[power].top != nullptr) give_block_to_heap(take_block(size), size);
  }
}

}  // namespace evenkeel::proxy::io
