#pragma once

#include <array>
#include <cstdint>
#include <mutex>
#include <optional>
#include <string_view>

#include "balancer/cache_line.hpp"
#include "balancer/hashing/cuckoo_table.hpp"
#include "config/route.hpp"

namespace evenkeel::proxy {

// The counts of every `rate_limit`, for all workers and across reloads.
//
// A key's whole state is the time at which it will have earned its burst back (the generic cell
// rate algorithm), so a key past that time is the same as one never seen, and is dropped. At
// `capacity`, a new key takes the place of one that owes little.
class RateLimits {
 public:
  static constexpr std::size_t shard_count = 1024;
  static constexpr std::size_t keys_in_shard = 1200;  // a million keys put 977 +- 31 in each
  static constexpr std::size_t capacity = shard_count * keys_in_shard;

  explicit RateLimits(std::uint64_t seed);

  // Counts one request; or, past the limit, counts nothing and says when the next is allowed.
  std::optional<Duration> refusal(const config::RateLimit& limit, std::string_view key, Time now);

  std::size_t size();

 private:
  struct Debt {
    Time repaid;
    Duration interval{};  // of the limit under which it was run up
  };

  struct alignas(balancer::cache_line) Shard {
    std::mutex mutex;
    balancer::CuckooTable<Debt> debts;
    Time now;  // the latest that any worker has given: their clocks are read a turn apart
    std::size_t hand = 0;

    void drop_repaid();
  };

  std::array<Shard, shard_count> shards_;
  std::uint64_t seed_;
};

}  // namespace evenkeel::proxy
