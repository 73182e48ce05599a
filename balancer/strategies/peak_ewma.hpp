#pragma once

#include <algorithm>
#include <atomic>
#include <cmath>

#include "balancer/lease.hpp"
#include "balancer/strategies/sampling.hpp"
#include "balancer/strategies/strategy.hpp"

namespace evenkeel::balancer {

// The lowest slowness × (load + 1). Slowness is exactly 1 unless a backend's latency differs from
// the pool's by more than chance or its own load can explain, so equal backends are told apart by
// load alone. Beyond that it grows as the square, since it is the slow backends that make the tail.
class PeakEwma final : public Strategy {
 public:
  explicit PeakEwma(const StrategySetup& setup)
      : compares_all_(!setup.options.choices && setup.group.size() <= small_pool),
        choices_(setup.options.choices.value_or(3)),
        decay_(in_seconds(std::max(setup.options.decay, Duration{1}))),
        mean_weight_(static_cast<double>(setup.group.total_weight()) / setup.group.size()),
        pool_(setup.memory.latency) {}

  std::optional<Choice> choose(const Candidates& candidates) const override {
    const Time now = candidates.request.now;
    const double long_wait = pool_.long_wait();
    // A quick failure leaves no load behind, so in a busy pool no fixed penalty would outweigh
    // being idle. A backend is taken to be busier than its busiest rival, for the part that it
    // fails.
    double busiest = 0;
    const auto cost = [&](BackendIndex index) {
      Backend& backend = candidates.group.backend(index);
      if (backend.ejected() && candidates.eligibility.worst != Availability::ejected)
        return 0.0;  // its probe
      const double weight =
          candidates.group.weight(index) * candidates.warmth(index) / mean_weight_;
      const double load = load_of(backend, long_wait, now) / weight;
      busiest = std::max(busiest, load);
      return slowness(backend.latency(), now) *
             (std::max(load, failing(backend.latency(), now) * (busiest + 1)) + 1);
    };
    const auto cheapest = [&] {
      return compares_all_ ? cheapest_of_all(candidates, cost)
                           : cheapest_of_sample(candidates, choices_, cost);
    };
    std::optional<BackendIndex> index = cheapest();
    // It may have won by being priced before its rivals were seen.
    if (index && failing(candidates.group.backend(*index).latency(), now) >= often)
      index = cheapest();
    return index;
  }

  std::uint32_t note_sent(Backend& backend, Time now) const override {
    LatencyEstimate& estimate = backend.latency();
    if (pending(backend) == 0 || backend.unanswered() == 1) {
      estimate.silent_since.store(now, relaxed);
    }
    return estimate.last_sent.fetch_add(1, relaxed) + 1;
  }

  void observe(const Lease& lease, Outcome outcome, Duration elapsed, Time now) const override {
    LatencyEstimate& estimate = lease.backend().latency();
    const bool failed = outcome != Outcome::success;
    if (!failed) note_order(lease, now);
    // Requests that were in flight together share their luck, and count as one: "batches".
    if (!failed && lease.picked_at() < estimate.updated.load(relaxed) &&
        failing(estimate, now) == 0)
      return;
    const double measured = std::log(std::max(in_seconds(elapsed), quickest));
    const double typical = pool_.level.is_empty() ? measured : pool_.level.value();
    const double kept = samples_of(estimate, now);
    const double known = estimate.level.load(relaxed);

    double level = typical + outlier;
    if (!failed) {
      pool_.concurrency.add(lease.concurrency());
      pool_.level.add(std::clamp(measured, typical - 2 * outlier, typical + 2 * outlier));
      // A backend with more requests than usual may be slower for that alone, and one with fewer
      // quicker: "batches".
      const double by_load = std::log(lease.concurrency() / pool_.concurrency.value());
      level =
          std::clamp(typical, measured - std::max(by_load, 0.0), measured - std::min(by_load, 0.0));
      level = std::clamp(level, typical - outlier, typical + outlier + pool_.scatter.value());
      if (kept > 0) pool_.scatter.add(std::abs(level - known));
    }
    const double samples = std::min(kept + 1, most_samples);
    const auto set = [](std::atomic<float>& field, double value) {
      field.store(static_cast<float>(value), relaxed);
    };
    set(estimate.level, std::lerp(known, level, 1 / samples));
    set(estimate.excess, std::lerp(estimate.excess.load(relaxed), level - typical, 1 / samples));
    set(estimate.failing, std::lerp(failing(estimate, now), failed ? 1.0 : 0.0, 0.1));
    set(estimate.samples, samples);
    estimate.updated.store(now, relaxed);
  }

 private:
  static constexpr auto relaxed = std::memory_order_relaxed;

  // A constant names, in quotes, the scene that chose it. docs/strategies.md lists the scenes.
  static constexpr BackendIndex small_pool = 16;
  static constexpr double quickest = 1e-3;  // seconds: below this, latency is the proxy's own
  // Differences of level. Within the first, backends are equal: "equal". One response counts for
  // about the second at most, which is four times the latency, and one such is forgiven: "slow".
  static constexpr double tolerance = 0.14;
  static constexpr double outlier = 1.4;
  // How much evidence is kept, how often in a `decay` it falls by a factor of e, and how many
  // times the scatter of its mean it must exceed: "moving", against "uneven".
  static constexpr double most_samples = 8;
  static constexpr double fadings = 3;
  static constexpr double significance = 1.2;
  // Parts of a backend's attempts that fail.
  static constexpr double often = 0.25;
  static constexpr double negligible = 0.01;

  static double age(const std::atomic<Time>& since, Time now) {
    return in_seconds(now - std::min(since.load(relaxed), now));
  }

  // Its unanswered requests that no later one has overtaken: those that a new one may wait behind.
  static std::uint32_t pending(Backend& backend) {
    const LatencyEstimate& estimate = backend.latency();
    return std::min({estimate.last_sent.load(relaxed) - estimate.last_answered.load(relaxed),
                     backend.unanswered(), backend.live_load()});
  }

  // Learns whether, in this pool, a request that takes long holds up those behind it.
  void note_order(const Lease& lease, Time now) const {
    Backend& backend = lease.backend();
    LatencyEstimate& estimate = backend.latency();
    const auto ahead =
        static_cast<std::int32_t>(lease.number() - estimate.last_answered.load(relaxed));
    if (ahead > 1 && age(estimate.silent_since, lease.picked_at()) > pool_.long_wait()) {
      pool_.blocking.add(0);
    } else if (ahead == 1 && pending(backend) > 1 &&
               age(estimate.silent_since, now) > pool_.long_wait()) {
      pool_.blocking.add(1);
    }
    if (ahead > 0) estimate.last_answered.store(lease.number(), relaxed);
    estimate.silent_since.store(now, relaxed);
    pool_.lingering.add(std::max(0.0, backend.live_load() - 1.0 - pending(backend)));
  }

  double load_of(Backend& backend, double long_wait, Time now) const {
    const double all = backend.live_load();
    if (all == 0) return 0;
    // The overtaken ones count for less, the more of them backends usually have: "polls".
    const double waiting = pending(backend);
    const double load =
        waiting + (all - waiting) * std::max(0.1, 1 / (1 + 3 * pool_.lingering.value()));
    const double silence = age(backend.latency().silent_since, now);
    if (waiting == 0 || silence >= decay_ || pool_.blocking.is_empty()) return load;
    // A long wait counts as up to two more where it would hold a request up ("mixed"), and as less
    // than one where it would not ("polls").
    const double overdue = std::clamp(silence / long_wait - 1, 0.0, 2.0);
    return load + std::lerp(-0.8 * std::min(overdue, 1.0), overdue, pool_.blocking.value());
  }

  double samples_of(const LatencyEstimate& estimate, Time now) const {
    return estimate.samples.load(relaxed) *
           std::exp(-fadings * age(estimate.updated, now) / decay_);
  }

  // It must differ from the pool both as that was and as it is, or a "shift" of latency for
  // everyone would single out the backends that were measured before it.
  double slowness(const LatencyEstimate& estimate, Time now) const {
    const double then = estimate.excess.load(relaxed);
    const double excess = std::clamp(estimate.level.load(relaxed) - pool_.level.value(),
                                     std::min(then, 0.0), std::max(then, 0.0));
    if (std::abs(excess) <= tolerance) return 1;
    const double samples = samples_of(estimate, now);
    if (samples < 1) return 1;
    const double chance =
        tolerance +
        std::max(significance * pool_.scatter.value() / std::sqrt(samples), outlier / samples);
    return std::exp(2 * (excess - std::clamp(excess, -chance, chance)));
  }

  // The part of its recent attempts that failed, which fades too.
  double failing(const LatencyEstimate& estimate, Time now) const {
    const double part = estimate.failing.load(relaxed);
    if (part < negligible) return 0;
    const double faded = part * std::exp(-age(estimate.updated, now) / decay_);
    return faded < negligible ? 0 : faded;
  }

  bool compares_all_;
  std::uint32_t choices_;
  double decay_;  // seconds
  double mean_weight_;
  PoolLatency& pool_;
};

}  // namespace evenkeel::balancer
