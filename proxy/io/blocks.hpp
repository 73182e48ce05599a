#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cstddef>
#include <new>
#include <utility>
#include <vector>

// Memory in powers of two, recycled by the thread that uses it, so that a request in the steady
// state asks nothing of the heap. The block freed last is given out first, while still in cache.
namespace evenkeel::proxy::io {

// One thread's free blocks of one size.
struct FreeBlocks {
  struct Link {
    Link* next;
  };

  Link* top = nullptr;
  std::size_t room = 0;  // for more, in bytes; none until the thread has asked the heap for one
};

// With no constructor or destructor, reaching it costs no call.
inline constinit thread_local std::array<FreeBlocks, 64> free_blocks{};

void* take_block_from_heap(std::size_t size);
void give_block_to_heap(void* block, std::size_t size) noexcept;
void release_free_blocks();  // this thread's

inline std::size_t block_size_for(std::size_t bytes) {
  constexpr std::size_t smallest_block = 64;
  return std::bit_ceil(std::max(bytes, smallest_block));
}

inline void* take_block(std::size_t bytes) {
  const std::size_t size = block_size_for(bytes);
  FreeBlocks& blocks = free_blocks[static_cast<std::size_t>(std::countr_zero(size))];
  if (blocks.top == nullptr) return take_block_from_heap(size);
  blocks.room += size;
  return std::exchange(blocks.top, blocks.top->next);
}

inline void give_block(void* block, std::size_t bytes) noexcept {
  const std::size_t size = block_size_for(bytes);
  FreeBlocks& blocks = free_blocks[static_cast<std::size_t>(std::countr_zero(size))];
  if (blocks.room < size) return give_block_to_heap(block, size);
  blocks.room -= size;
  blocks.top = new (block) FreeBlocks::Link{blocks.top};
}

// For containers that live as long as one request.
template <typename Item>
struct BlockAllocator {
  using value_type = Item;

  BlockAllocator() = default;
  template <typename Other>
  explicit BlockAllocator(BlockAllocator<Other> /*other*/) {}

  // NOLINTBEGIN(bugprone-sizeof-expression): an item may be a pointer
  Item* allocate(std::size_t count) { return static_cast<Item*>(take_block(count * sizeof(Item))); }
  void deallocate(Item* items, std::size_t count) {
    give_block(static_cast<void*>(items), count * sizeof(Item));
  }
  // NOLINTEND(bugprone-sizeof-expression)
  bool operator==(const BlockAllocator&) const = default;
};
template <typename Item>
using BlockVector = std::vector<Item, BlockAllocator<Item>>;

// A base for objects that live as long as one request.
struct Recycled {
  // NOLINTNEXTLINE(misc-new-delete-overloads): the sized operator below is its match
  static void* operator new(std::size_t bytes) { return take_block(bytes); }
  static void operator delete(void* block, std::size_t bytes) { give_block(block, bytes); }
};

}  // namespace evenkeel::proxy::io
