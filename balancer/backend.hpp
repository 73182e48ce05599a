#pragma once

#include <algorithm>
#include <atomic>
#include <cstdint>

#include "balancer/cache_line.hpp"
#include "balancer/ejection.hpp"
#include "balancer/strategies/latency_estimate.hpp"
#include "balancer/time.hpp"

namespace evenkeel::balancer {

// What active checks say of a backend. Written by the one checker, read by every worker.
enum class Health : std::uint8_t {
  up,       // passing, or not checked at all
  pending,  // new and not yet checked: serves only when nothing else can
  down,     // never serves
};

// A backend's live state. It outlives reloads, and every member is safe from any thread.
class Backend {
 public:
  // Acquires: at zero, no lease will touch this object again.
  std::uint32_t load() const { return load_.load(std::memory_order_acquire); }

  Health health() const { return health_.load(); }
  void set_health(Health health) { health_.store(health); }

  // From its ejection until a request succeeds.
  bool ejected() const { return Ejection::is_ejected(ejection_.spell()); }
  Outcome ejection_cause() const { return ejection_.cause(); }
  void end_ejection() { ejection_.end(ejection_.spell()); }

  // It has joined, or has a new address: what was learnt of it goes, and it ramps up.
  void start_afresh(Time now) {
    end_ejection();
    latency_.forget();
    begin_warming(now);
  }

  // Starts the `slow_start` ramp.
  void begin_warming(Time now) { warming_since_.store(now); }

  // The part of its full share that it should get now, in (0, 1].
  double warmth(Time now, Duration slow_start) const {
    constexpr double coldest = 0.05;
    if (slow_start <= Duration::zero()) return 1;
    const Time since = warming_since_.load();
    if (since <= now - slow_start) return 1;
    return std::max(coldest, std::chrono::duration<double>(now - since) / slow_start);
  }

  // For the pool and its strategies.
  Ejection& ejection() { return ejection_; }
  const Ejection& ejection() const { return ejection_; }
  LatencyEstimate& latency() { return latency_; }

 private:
  friend class Lease;

  // Written by every request.
  alignas(cache_line) std::atomic<std::uint32_t> load_{0};
  LatencyEstimate latency_;

  // Read by every pick, and written only when something goes wrong or right again.
  alignas(cache_line) std::atomic<Health> health_{Health::up};
  std::atomic<Time> warming_since_{Time::min()};
  Ejection ejection_;
};

}  // namespace evenkeel::balancer
