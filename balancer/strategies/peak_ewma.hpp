#pragma once

#include <algorithm>
#include <atomic>
#include <cmath>
#include <numeric>

#include "balancer/strategies/sampling.hpp"
#include "balancer/strategies/strategy.hpp"

namespace evenkeel::balancer {

// The lowest slowness × (in flight + 1). Slowness is exactly 1 for a backend whose latency is
// within chance of the pool's typical one, so equal backends are told apart by load alone. Beyond
// that it grows as the square, since it is the slow backends that make the tail.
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
    const Norm norm = pool_.norm();
    // A quick failure leaves no load behind, so in a busy pool no fixed penalty would outweigh
    // being idle. A backend is taken to be as busy as its busiest rival, for the part that it
    // fails.
    double busiest = 0;
    const auto cost = [&](Seat seat) {
      Backend& backend = candidates.group.backend(seat);
      if (backend.ejected() && candidates.bar.worst != Standing::ejected) return 0.0;  // its trial
      const double load = candidates.load_for_weight(seat) * mean_weight_;
      busiest = std::max(busiest, load);
      return slowness(backend, norm, now) *
             (std::max(load, failing(backend.latency(), now) * busiest) + 1);
    };
    const auto cheapest = [&] {
      return compares_all_ ? cheapest_of_all(candidates, cost)
                           : cheapest_of_sample(candidates, choices_, cost);
    };
    std::optional<Seat> seat = cheapest();
    // It may have won by being priced before its rivals were seen.
    if (seat && failing(candidates.group.backend(*seat).latency(), now) >= often) seat = cheapest();
    if (seat) note_pick(candidates.group.backend(*seat), now);
    return seat;
  }

  void observe(Backend& backend, Outcome outcome, Duration elapsed, Time now) const override {
    LatencyEstimate& estimate = backend.latency();
    const bool failed = outcome != Outcome::success;
    const double answer = std::max(in_seconds(elapsed), PoolLatency::noise);
    const double known = estimate.seconds.load(relaxed);
    // From answers alone: estimates hold penalties, which would feed on themselves.
    if (!failed) pool_.learn(answer, known);
    const auto [typical, tolerance] = pool_.norm();

    double after = answer;
    if (failed) {
      after = std::max({answer, known, failure_penalty * typical});
    } else if (known != 0) {
      // One very slow answer more often tells of its URL than of its backend, and the next may
      // only have waited behind it.
      const double most = estimate.slow.load(relaxed) < 0.5F ? 3 : 2;
      const double clipped = std::min(answer, most * std::max(known, typical));
      after = std::lerp(known, clipped, std::max(1 - freshness(estimate, now), least_step));
    }
    const bool is_slow = failed || answer > typical * tolerance;
    estimate.failing.store(
        static_cast<float>(std::lerp(failing(estimate, now), failed ? 1.0 : 0.0, 0.1)), relaxed);
    estimate.slow.store(std::midpoint(estimate.slow.load(relaxed), is_slow ? 1.F : 0.F), relaxed);
    const bool is_peak = answer > peak * typical * tolerance;
    estimate.last.store(failed ? Last::failure : (is_peak ? Last::peak : Last::usual), relaxed);
    estimate.seconds.store(after, relaxed);
    estimate.updated.store(now, relaxed);
    if (outcome != Outcome::abandoned) estimate.silent_since.store(Time::max(), relaxed);
  }

 private:
  using Last = LatencyEstimate::Last;
  using Norm = PoolLatency::Norm;

  static constexpr auto relaxed = std::memory_order_relaxed;

  static constexpr Seat small_pool = 16;
  // An answer moves the estimate at least this part of the way, however recent the last one.
  static constexpr double least_step = 0.2;
  // An answer so many times slower than chance allows is a peak. Its backend loses ties, but
  // nobody queues elsewhere for it.
  static constexpr double peak = 3;
  static constexpr double slowness_after_peak = 1.5;
  // Silence may be a long poll or an upload, so it never keeps a backend from a busy pool's work.
  static constexpr double most_for_silence = 16;
  // The part of `decay` that an estimate lasts when no slow answer backs it.
  static constexpr double shortest_life = 0.06;
  // A failure counts as at least so many typical answers.
  static constexpr double failure_penalty = 4;
  // Parts of a backend's attempts that fail.
  static constexpr double often = 0.25;
  static constexpr double negligible = 0.01;

  static double slowness_of(double seconds, Norm norm) {
    const double ratio =
        seconds / std::clamp(seconds, norm.typical / norm.tolerance, norm.typical * norm.tolerance);
    return ratio * ratio;
  }

  static double age(const std::atomic<Time>& since, Time now) {
    return in_seconds(now - std::min(since.load(relaxed), now));
  }

  // A new backend counts as typical, and an old estimate fades towards that.
  double slowness(Backend& backend, Norm norm, Time now) const {
    const LatencyEstimate& estimate = backend.latency();
    const double known = estimate.seconds.load(relaxed);
    const bool peaked = estimate.last.load(relaxed) != Last::usual;
    double slowness = 1;
    if (known != 0 && (peaked || !norm.is_near(known))) {
      const double trust = freshness(estimate, now);
      slowness = slowness_of(std::lerp(norm.typical, known, trust), norm);
      if (peaked && trust > 0.25) slowness = std::max(slowness, slowness_after_peak);
    }
    if (backend.load() == 0) return slowness;

    // A request that has waited long is evidence before it is answered.
    if (const double silence = age(estimate.silent_since, now);
        silence > norm.typical * norm.tolerance && silence < decay_) {
      slowness = std::max(slowness, std::min(slowness_of(silence, norm), most_for_silence));
    }
    // Of equally busy backends, the one picked longest ago will be free first.
    return slowness * (1 - 0.005 * std::min(age(estimate.picked, now) / norm.typical, 2.0));
  }

  void note_pick(Backend& backend, Time now) const {
    LatencyEstimate& estimate = backend.latency();
    if (backend.ejected()) estimate.forget();
    estimate.picked.store(now, relaxed);
    if (backend.load() == 0 || estimate.silent_since.load(relaxed) > now ||
        age(estimate.silent_since, now) >= decay_) {
      estimate.silent_since.store(now, relaxed);
    }
  }

  // 1 for an estimate made just now, falling to 0 with its age: over `decay` if answer after answer
  // was slow, and sooner if it rests on one, which may have been chance. A failure says nothing of
  // how fast the backend will be once mended, so what rests on one is dropped after `decay`.
  double freshness(const LatencyEstimate& estimate, Time now) const {
    const double decays = age(estimate.updated, now) / decay_;
    if (decays >= 1 && estimate.last.load(relaxed) == Last::failure) return 0;
    const double slow = estimate.slow.load(relaxed);
    return std::exp(-decays / std::max(slow * slow, shortest_life));
  }

  // The part of its recent attempts that failed, which fades too.
  double failing(const LatencyEstimate& estimate, Time now) const {
    const double part = estimate.failing.load(relaxed);
    return part < negligible ? 0 : part * std::exp(-age(estimate.updated, now) / decay_);
  }

  bool compares_all_;
  std::uint32_t choices_;
  double decay_;  // seconds
  double mean_weight_;
  PoolLatency& pool_;
};

}  // namespace evenkeel::balancer
