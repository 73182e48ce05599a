#include "balancer/overload/hedging.hpp"

#include <algorithm>
#include <cmath>

namespace evenkeel::balancer {
namespace {

constexpr auto relaxed = std::memory_order_relaxed;

// The top of the first bucket. Below it a scheduler's pause looks like a slow backend.
constexpr std::chrono::duration<double> shortest_delay = std::chrono::milliseconds(3);
constexpr double buckets_per_doubling = 4;
constexpr float tail = 0.05F;

constexpr std::uint32_t samples_per_revision = 16;
constexpr float kept_per_revision = 0.97F;  // remembers about five hundred samples
constexpr float lateness_weight = 1.0F / 16;
constexpr float most_late = 0.4F;

}  // namespace

void Hedging::observe(Duration latency, bool answered) {
  // The slowest attempts are never answered, and must not be missing from the percentile.
  const Duration delay = delay_.load(relaxed);
  if (!answered && latency < delay) return;
  const double doublings = latency > shortest_delay ? std::log2(latency / shortest_delay) : 0;
  const auto index = static_cast<std::size_t>(std::ceil(doublings * buckets_per_doubling));
  std::atomic<float>& bucket = buckets_[std::min(index, bucket_count - 1)];
  bucket.store(bucket.load(relaxed) + 1, relaxed);

  if (delay > Duration::zero()) {
    const float is_late = latency >= delay ? 1 : 0;
    const float late = std::lerp(late_.load(relaxed), is_late, lateness_weight);
    late_.store(late < 1e-3F ? 0 : late, relaxed);
  }
  if (++samples_ % samples_per_revision == 0) revise();
}

void Hedging::revise() {
  float total = 0;
  for (std::atomic<float>& bucket : buckets_) {
    const float kept = bucket.load(relaxed) * kept_per_revision;
    bucket.store(kept < 0.01F ? 0 : kept, relaxed);
    total += kept;
  }
  // One more is spared, so that a single pause among the first few samples is not the percentile.
  std::size_t index = bucket_count - 1;
  float above = 0;
  while (index > 0 && (above += buckets_[index].load(relaxed)) <= tail * total + 1) --index;
  const double doublings = static_cast<double>(index) / buckets_per_doubling;
  delay_.store(std::chrono::round<Duration>(shortest_delay * std::exp2(doublings)), relaxed);
}

std::optional<Duration> Hedging::automatic_delay() const {
  const Duration delay = delay_.load(relaxed);
  if (delay == Duration::zero() || late_.load(relaxed) > most_late) return std::nullopt;
  return delay;
}

}  // namespace evenkeel::balancer
