#pragma once

#include <sys/mman.h>

#include <cstddef>
#include <new>

namespace evenkeel::balancer {

// An allocator for a large table that is read at random: with small pages, most reads would also
// miss in the processor's table of pages. It is only advice, which the kernel may ignore.
template <typename Item>
struct HugePages {
  using value_type = Item;

  static constexpr std::size_t page = std::size_t{2} << 20U;

  Item* allocate(std::size_t count) {
    const std::size_t bytes = count * sizeof(Item);
    if (bytes < page / 2) return static_cast<Item*>(::operator new(bytes));
    const std::size_t rounded = (bytes + page - 1) / page * page;
    void* const memory = ::operator new(rounded, std::align_val_t{page});
    madvise(memory, rounded, MADV_HUGEPAGE);
    return static_cast<Item*>(memory);
  }

  void deallocate(Item* items, std::size_t count) {
    if (count * sizeof(Item) < page / 2) return ::operator delete(items);
    ::operator delete(items, std::align_val_t{page});
  }

  bool operator==(const HugePages&) const = default;
};

}  // namespace evenkeel::balancer
