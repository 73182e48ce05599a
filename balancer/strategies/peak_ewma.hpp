#pragma once

#include <algorithm>
#include <atomic>
#include <cmath>

#include "balancer/strategies/sampling.hpp"
#include "balancer/strategies/strategy.hpp"

namespace evenkeel::balancer {

// The lowest latency estimate × (in flight + 1) of a few distinct backends. An estimate is a
// moving average that rises faster than it falls, and jumps to a peak: a failure, or an answer far
// slower than usual. Jumping to every slower answer would take ordinary variation for a signal.
class PeakEwma final : public Strategy {
 public:
  explicit PeakEwma(const StrategySetup& setup)
      : choices_(setup.options.choices.value_or(3)),
        decay_(std::max(setup.options.decay, Duration{1})),
        mean_weight_(static_cast<double>(setup.group.total_weight()) / setup.group.size()),
        typical_(setup.memory.latency.typical_seconds) {}

  // A quick failure leaves no load behind, so in a busy pool no fixed penalty would outweigh being
  // idle. A backend is taken to be as busy as its busiest rival, for the part that it fails.
  std::optional<Choice> choose(const Candidates& candidates) const override {
    const Time now = candidates.request.now;
    double busiest = 0;
    const auto cost = [&](Seat seat) {
      Backend& backend = candidates.group.backend(seat);
      const double load = candidates.load_for_weight(seat) * mean_weight_;
      busiest = std::max(busiest, load);
      return expected(backend, now) * (std::max(load, failing(backend, now) * busiest) + 1);
    };
    const std::optional<Seat> seat = cheapest_of_sample(candidates, choices_, cost, margin);
    if (!seat || failing(candidates.group.backend(*seat), now) < often) return seat;
    // It may have won by being priced before its rivals were seen.
    return cheapest_of_sample(candidates, choices_, cost, margin);
  }

  void observe(Backend& backend, Outcome outcome, Duration elapsed, Time now) const override {
    LatencyEstimate& estimate = backend.latency();
    const bool failed = outcome != Outcome::success;
    const double before = estimate.seconds.load(relaxed);
    const double typical = typical_.load(relaxed);
    double after = std::max(Seconds(elapsed).count(), noise);
    if (failed) {
      after = std::max({after, before, failure_penalty * std::max(typical, noise)});
    } else {
      // From the answer alone: estimates hold penalties, which would feed on themselves.
      typical_.store(typical == 0 ? after : std::lerp(typical, after, least_fall), relaxed);
      if (after < peak * std::max(before, typical)) {
        const double least_step = after > before ? least_rise : least_fall;
        after = std::lerp(before, after, std::max(1 - freshness(estimate, now), least_step));
      }
    }
    estimate.failing.store(std::lerp(failing(backend, now), failed ? 1.0 : 0.0, least_rise),
                           relaxed);
    estimate.seconds.store(after, relaxed);
    estimate.updated.store(now, relaxed);
  }

 private:
  using Seconds = std::chrono::duration<double>;

  static constexpr auto relaxed = std::memory_order_relaxed;

  // Answers faster than this are all equally fast.
  static constexpr double noise = 1e-3;
  // Costs this close are a tie, so that equal backends share by weight.
  static constexpr double margin = 0.85;
  // An answer moves the estimate at least this part of the way, however recent the last one.
  static constexpr double least_rise = 0.1;
  static constexpr double least_fall = 0.05;
  // An answer so many times slower than usual is a peak.
  static constexpr double peak = 8;
  // A failure counts as at least so many typical answers.
  static constexpr double failure_penalty = 4;
  // Parts of a backend's attempts that fail.
  static constexpr double often = 0.25;
  static constexpr double negligible = 0.01;

  // 1 for an estimate made just now, falling to 0 with its age.
  double freshness(const LatencyEstimate& estimate, Time now) const {
    if (estimate.seconds.load(relaxed) == 0) return 0;
    return std::exp(std::min(0.0, Seconds(estimate.updated.load(relaxed) - now) / decay_));
  }

  // The part of its recent attempts that failed, which fades as its estimate does.
  double failing(Backend& backend, Time now) const {
    const double part = backend.latency().failing.load(relaxed);
    return part < negligible ? 0 : part * freshness(backend.latency(), now);
  }

  // A backend that is new, or not heard from for long, looks better than the typical one while it
  // is idle, so it is not starved; and no better once it has a request, so it is not flooded.
  double expected(Backend& backend, Time now) const {
    const double known = backend.latency().seconds.load(relaxed);
    const double typical = std::max(typical_.load(relaxed), noise);
    const double trust = freshness(backend.latency(), now);
    if (backend.load() == 0) return std::lerp(typical / 2, known, trust);
    return std::max(known, std::lerp(typical, known, trust));
  }

  std::uint32_t choices_;
  Seconds decay_;
  double mean_weight_;
  std::atomic<double>& typical_;
};

}  // namespace evenkeel::balancer
