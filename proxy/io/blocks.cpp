#include "proxy/io/blocks.hpp"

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
    for (FreeBlocks& blocks : free_blocks) {
      while (blocks.top != nullptr) ::operator delete(std::exchange(blocks.top, blocks.top->next));
      blocks.room = 0;
    }
  }
};

}  // namespace

void* take_block_from_heap(std::size_t size) {
  thread_local const Keeping keeping;
  return ::operator new(size);
}

}  // namespace evenkeel::proxy::io
