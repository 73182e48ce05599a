#pragma once

#include <algorithm>
#include <string_view>

#include "proxy/io/blocks.hpp"

namespace evenkeel::proxy::io {

// Text that stays where it is until the arena ends, in recycled blocks.
class Arena {
 public:
  Arena() = default;
  Arena(const Arena&) = delete;
  Arena& operator=(const Arena&) = delete;
  ~Arena() {
    while (last_ != nullptr) {
      const Block block = *last_;
      give_block(std::exchange(last_, block.previous), block.size);
    }
  }

  char* take(std::size_t bytes) {
    if (bytes > static_cast<std::size_t>(end_ - next_)) add_block(bytes);
    return std::exchange(next_, next_ + bytes);
  }

  // A copy of the texts, joined.
  template <typename... Texts>
  std::string_view keep(const Texts&... texts) {
    const std::size_t bytes = (std::string_view(texts).size() + ...);
    char* const start = take(bytes);
    char* out = start;
    ((out = std::ranges::copy(std::string_view(texts), out).out), ...);
    return {start, bytes};
  }

  std::size_t held_bytes() const {
    std::size_t bytes = 0;
    for (const Block* block = last_; block != nullptr; block = block->previous) {
      bytes += block->size;
    }
    return bytes;
  }

 private:
  struct Block {
    Block* previous;
    std::size_t size;
  };

  void add_block(std::size_t bytes) {
    constexpr std::size_t smallest = 512;
    const std::size_t size = block_size_for(std::max(sizeof(Block) + bytes, smallest));
    last_ = new (take_block(size)) Block{last_, size};
    next_ = reinterpret_cast<char*>(last_ + 1);
    end_ = reinterpret_cast<char*>(last_) + size;
  }

  Block* last_ = nullptr;
  char* next_ = nullptr;
  char* end_ = nullptr;
};

}  // namespace evenkeel::proxy::io
