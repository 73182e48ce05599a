#include "proxy/filters/rate_limit_table.hpp"

#include "balancer/hashing/stable_hash.hpp"

namespace evenkeel::proxy {

RateLimits::RateLimits(std::uint64_t seed) : seed_(seed) {
  balancer::Random random(seed);
  for (Shard& shard : shards_) shard.debts = balancer::CuckooTable<Debt>(0, random());
}

std::optional<Duration> RateLimits::refusal(const config::RateLimit& limit, std::string_view key,
                                            Time now) {
  // Halved, so that it is never the table's mark of a vacant slot.
  const std::uint64_t print = balancer::hash_text(key, seed_ ^ limit.identity) >> 1U;
  Shard& shard = shards_[print % shard_count];
  const std::lock_guard lock(shard.mutex);
  now = shard.now = std::max(shard.now, now);

  Debt* const debt = shard.debts.find(print);
  if (debt == nullptr) {
    shard.drop_repaid();
    shard.debts.insert(print, {now + limit.interval, limit.interval});
    return std::nullopt;
  }

  const Duration most = limit.interval * limit.burst;
  Duration owed = std::max(debt->repaid - now, Duration::zero());
  if (debt->interval != limit.interval) {  // a reload changed the rate: as many requests are owed
    const double requests =
        static_cast<double>(owed.count()) / static_cast<double>(debt->interval.count());
    owed = std::chrono::duration_cast<Duration>(limit.interval *
                                                std::min<double>(requests, limit.burst));
  }
  owed = std::min(owed, most);
  const Duration excess = owed + limit.interval - most;
  const bool allowed = excess <= Duration::zero();
  *debt = {now + owed + (allowed ? limit.interval : Duration::zero()), limit.interval};
  return allowed ? std::nullopt : std::optional(excess);
}

// Looks at the next few keys. One goes for each that comes, so a flood of them leaves no more
// behind than were ever in debt at once.
void RateLimits::Shard::drop_repaid() {
  constexpr std::size_t sample = 8;
  if (debts.size() < sample) return;
  const auto slots = debts.slots();
  const auto* least = &slots.front();
  for (std::size_t seen = 0; seen < sample;) {
    hand = (hand + 1) % slots.size();
    const auto& slot = slots[hand];
    if (slot.key == balancer::CuckooTable<Debt>::vacant) continue;
    if (seen++ == 0 || slot.value.repaid < least->value.repaid) least = &slot;
  }
  if (least->value.repaid <= now || debts.size() >= keys_in_shard) debts.erase(least->key);
}

std::size_t RateLimits::size() {
  std::size_t keys = 0;
  for (Shard& shard : shards_) {
    const std::lock_guard lock(shard.mutex);
    keys += shard.debts.size();
  }
  return keys;
}

}  // namespace evenkeel::proxy
