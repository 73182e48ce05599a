#pragma once

#include <array>
#include <atomic>
#include <cstdint>
#include <mutex>
#include <optional>
#include <string_view>

#include "balancer/cache_line.hpp"
#include "balancer/hashing/cuckoo_table.hpp"
#include "balancer/options.hpp"

namespace evenkeel::balancer {

// Names a backend in the sticky table and in the sticky cookie. It follows from the identity.
using StickyToken = std::uint64_t;

// Remembers a backend for each key, for all workers. Only a fingerprint of a key is kept, so an
// entry's size is fixed. The limits come with each call, so a reload changes them in place.
class StickyTable {
 public:
  explicit StickyTable(std::uint64_t seed);

  // Calls `decide` with the key's token, if it has a live one, and remembers the token it returns,
  // if any. Calls for one key run one at a time, so racing first requests agree.
  template <typename Decide>
  void visit(std::string_view key, const StickyTableOptions& limits, Time now, Random& random,
             Decide decide) {
    const std::uint64_t print = fingerprint(key);
    Shard& shard = shards_[print % shard_count];
    {
      const std::lock_guard lock(shard.mutex);
      Entry* const entry = shard.table.find(print);
      const bool live = entry != nullptr && now - entry->used < limits.ttl;
      const std::optional<StickyToken> token =
          decide(live ? std::optional(entry->token) : std::nullopt);
      if (!token) return;
      if (entry != nullptr) {
        *entry = {*token, now};
        return;
      }
      shard.table.insert(print, {*token, now});
      ++shard_sizes_[print % shard_count];
      ++size_;
    }
    make_room(limits, now, random);
  }

  // Unlike a visit, it does not count as a use.
  bool knows(std::string_view key, const StickyTableOptions& limits, Time now);

  std::size_t size() const { return size_.load(); }

 private:
  // With the default million entries a rebuild moves about a thousand.
  static constexpr std::size_t shard_count = 1024;

  struct Entry {
    StickyToken token = 0;
    Time used;
  };

  using Table = CuckooTable<Entry>;

  struct alignas(cache_line) Shard {
    std::mutex mutex;
    Table table;
  };

  std::uint64_t fingerprint(std::string_view key) const;
  void make_room(const StickyTableOptions& limits, Time now, Random& random);
  std::optional<Table::Slot> stalest_of_sample(Random& random);

  std::array<Shard, shard_count> shards_;
  std::uint64_t seed_;
  // Lets a sample pass over empty shards without locking them.
  std::array<std::atomic<std::uint32_t>, shard_count> shard_sizes_{};
  std::atomic<std::size_t> size_{0};
};

}  // namespace evenkeel::balancer
