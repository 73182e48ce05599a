#include "proxy/http/http2/allocator.hpp"

#include <cstring>

#include "proxy/io/blocks.hpp"

namespace evenkeel::proxy::http2 {
namespace {

// Larger pieces last as long as a connection, and are not worth rounding up.
constexpr std::size_t largest_recycled = 1024;

// It stands before each piece, since nghttp2 gives one back without its size.
struct alignas(std::max_align_t) Label {
  std::size_t bytes;  // with its own
};

Label* label_of(void* piece) { return static_cast<Label*>(piece) - 1; }

void* allocate_piece(std::size_t size, void* /*user*/) noexcept {
  const std::size_t bytes = sizeof(Label) + size;
  try {
    void* const block = bytes <= largest_recycled ? io::take_block(bytes) : ::operator new(bytes);
    return new (block) Label{bytes} + 1;
  } catch (const std::bad_alloc&) {
    return nullptr;
  }
}

void free_piece(void* piece, void* /*user*/) noexcept {
  if (piece == nullptr) return;
  Label* const label = label_of(piece);
  if (label->bytes > largest_recycled) return ::operator delete(label);
  io::give_block(label, label->bytes);
}

void* allocate_zeros(std::size_t count, std::size_t size, void* user) noexcept {
  void* const piece = allocate_piece(count * size, user);
  return piece != nullptr ? std::memset(piece, 0, count * size) : nullptr;
}

void* resize_piece(void* old, std::size_t size, void* user) noexcept {
  void* const piece = allocate_piece(size, user);
  if (piece == nullptr || old == nullptr) return piece;
  std::memcpy(piece, old, std::min(size, label_of(old)->bytes - sizeof(Label)));
  free_piece(old, user);
  return piece;
}

}  // namespace

nghttp2_mem* recycling_allocator() {
  static nghttp2_mem allocator{nullptr, allocate_piece, free_piece, allocate_zeros, resize_piece};
  return &allocator;
}

}  // namespace evenkeel::proxy::http2
