#include "balancer/overload/auto_limit.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace evenkeel::balancer {
namespace {

// A busy backend is sampled, so that a round outlasts a hiccup and most answers take no lock.
constexpr Duration between_samples = std::chrono::milliseconds(2);
constexpr double highest_limit = 1'000'000;

// Differences of level: 0.1 is about a tenth more latency, and 0.7 twice as much.
constexpr double precise = 0.04;
constexpr double unchanged = 0.12;
constexpr double tolerated = 0.3;
constexpr double congested = 0.7;

// A little over the knee, so that the backend has its next request at hand.
constexpr double headroom = 1.2;
constexpr std::uint32_t full_rounds_between_descents = 100;

}  // namespace

bool AutoLimit::observe(const Round::Sample& sample, Start& start, Time now) {
  if (now < next_sample_.load(std::memory_order_relaxed)) return false;
  const std::unique_lock lock(mutex_, std::try_to_lock);
  if (!lock || now - sample.latency < state_.changed) return false;
  // A client that left early says nothing.
  if (!sample.answered && state_.baseline &&
      Round::level_of(sample.latency) < state_.baseline->level + congested) {
    return false;
  }
  next_sample_.store(now + between_samples, std::memory_order_relaxed);
  state_.round.add(sample);
  if (state_.round.size() % Round::fewest_samples != 0) return false;
  const Reading reading = state_.round.reading();
  if (state_.round.size() < Round::most_samples && !is_conclusive(reading)) return false;

  const std::uint32_t before = value(start);
  const double wanted = state_.descent ? descend(reading, start) : steer(reading, before);
  const auto after = static_cast<std::uint32_t>(std::clamp(std::round(wanted), 1.0, highest_limit));
  limit_.store(after);
  if (std::min(before, after) <= reading.peak_concurrency && after != before) state_.changed = now;
  state_.round = {};
  failures_.store(0, std::memory_order_relaxed);
  return after > before;
}

void AutoLimit::forget() {
  const std::lock_guard lock(mutex_);
  state_ = {};
  limit_.store(0);
}

bool AutoLimit::is_conclusive(const Reading& reading) const {
  if (!state_.baseline) return true;
  if (state_.descent) {
    const double fall = state_.descent->above.level - reading.level;
    return reading.error < precise || fall > unchanged + 3 * reading.error;
  }
  const double excess = reading.level - state_.baseline->level;
  return (reading.error < precise && state_.round.size() > Round::fewest_samples) ||
         excess > congested + 3 * reading.error;
}

double AutoLimit::steer(const Reading& reading, std::uint32_t limit) {
  if (!state_.baseline) state_.baseline = reading;
  Reading& baseline = *state_.baseline;
  const double excess = reading.level - baseline.level;
  const double noise = std::hypot(reading.error, baseline.error);
  const bool is_full = reading.concurrency > 0.8 * limit;
  if (is_full) ++state_.full_rounds;

  const bool is_congested = excess > congested + (is_full ? 1 : 2) * noise;
  const bool baseline_is_in_doubt = state_.shrinkings >= 2 || excess < -tolerated - 2 * noise ||
                                    state_.full_rounds >= full_rounds_between_descents;
  const bool has_just_grown = is_full && state_.growths == 1;
  if (reading.concurrency >= 1.5 &&
      ((is_congested && !has_just_grown) || (is_full && baseline_is_in_doubt))) {
    return begin_descent(reading, limit);
  }

  if (reading.mostly_answered &&
      (reading.concurrency <= std::max(1.5, baseline.concurrency) || excess < 0)) {
    const double weight = std::abs(excess) > tolerated + 2 * noise ? 1 : 0.2;
    baseline.level = std::lerp(baseline.level, reading.level, weight);
    baseline.error = std::lerp(baseline.error, reading.error * (weight < 1 ? 0.5 : 1), weight);
  }
  if (is_full && limit > 1 && excess > tolerated + noise) {
    state_.growths = 0;
    ++state_.shrinkings;
    return std::min(limit - 1.0, limit * std::max(0.5, std::exp(tolerated - excess)));
  }
  state_.shrinkings = 0;
  const bool is_failing = 4 * failures_.load(std::memory_order_relaxed) > state_.round.size();
  if (excess < unchanged + noise && 2 * reading.peak_concurrency > limit && !is_failing) {
    return grow(limit);
  }
  state_.growths = 0;
  return limit;
}

// By an eighth, then a quarter, a half, and from then on double.
double AutoLimit::grow(std::uint32_t limit) {
  const double part = std::exp2(std::min(state_.growths++, 3U)) / 8;
  return limit + std::max(1.0, std::floor(limit * part));
}

double AutoLimit::begin_descent(const Reading& reading, std::uint32_t limit) {
  state_.descent = Descent{.above = reading, .limit_before = limit};
  state_.growths = state_.shrinkings = state_.full_rounds = 0;
  return step_down(reading);
}

// To where the baseline would be met if all of the excess were waiting, by Little's law.
double AutoLimit::step_down(const Reading& reading) const {
  const double ratio = std::exp(state_.baseline->level - reading.level);
  return reading.concurrency * std::clamp(ratio, 0.125, 0.5);
}

double AutoLimit::descend(const Reading& reading, Start& start) {
  Descent& descent = *state_.descent;
  const double fall = descent.above.level - reading.level;
  const bool has_fallen = fall > unchanged + std::hypot(reading.error, descent.above.error);
  if (has_fallen) descent.knee = descent.above.concurrency * std::exp(-fall);
  // While clients give up, the backend may still be working through what they left behind.
  if (!reading.mostly_answered) descent.knee = reading.concurrency;
  if ((has_fallen || !reading.mostly_answered) && reading.concurrency >= 1.5) {
    descent.above = reading;
    return step_down(reading);
  }

  const Descent ended = *std::exchange(state_.descent, std::nullopt);
  if (reading.mostly_answered) state_.baseline = reading;
  if (!ended.knee) return ended.limit_before;
  const double limit = std::max(*ended.knee * headroom, reading.concurrency);
  start.store(static_cast<std::uint32_t>(std::ceil(std::min(limit, highest_limit))));
  return limit;
}

}  // namespace evenkeel::balancer
