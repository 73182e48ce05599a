#include "balancer/overload/limit_search.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace evenkeel::balancer {
namespace {

using namespace std::chrono_literals;

// Differences of level: 0.1 is about a tenth more latency, and 0.7 twice as much.
constexpr double precise = 0.04;
constexpr double unchanged = 0.1;
constexpr double tolerated = 0.25;
constexpr double congested = 0.6;

// Where latency varies of itself, a backend needs more requests at hand to keep its workers busy,
// and their wait is lost in its tail. So this part of its spread is allowed on top.
constexpr double allowed_spread = 0.35;

constexpr std::uint32_t rounds_between_descents = 80;
constexpr std::uint32_t rounds_after_a_surprise = 16;
constexpr double alone = 1.5;  // a mean concurrency below this leaves nothing to lower

double throughput_of(const Round::Reading& reading) {
  return reading.concurrency / std::exp(reading.level);  // by Little's law
}

// The two as one, each counted by its precision.
Round::Reading pooled(Round::Reading known, const Round::Reading& added) {
  const double doubt = std::pow(known.error + precise, 2);
  const double weight = std::max(0.1, doubt / (doubt + std::pow(added.error + precise, 2)));
  known.level = std::lerp(known.level, added.level, weight);
  known.spread = std::lerp(known.spread, added.spread, weight);
  known.error *= std::sqrt(1 - weight);
  return known;
}

}  // namespace

double LimitSearch::allowance() const { return allowed_spread * std::min(baseline_->spread, 2.0); }

double LimitSearch::noise_of(const Reading& reading) const {
  return std::hypot(reading.error, baseline_->error);
}

bool LimitSearch::is_slow(Duration wait) const {
  return !baseline_ || Round::level_of(wait) > baseline_->level + congested;
}

double LimitSearch::excess_of(const Reading& reading) const {
  return reading.level - baseline_->level - allowance();
}

bool LimitSearch::is_conclusive(const Reading& reading) const {
  if (!baseline_ || reading.is_last) return true;
  if (reading.samples >= 32 && reading.span >= 300ms) return true;
  if (reading.samples >= 16 && reading.span >= 1s) return true;
  if (descent_) {
    return reading.error < precise ||
           (descent_->above.level - reading.level > tolerated + 3 * reading.error &&
            excess_of(reading) > congested);
  }
  return excess_of(reading) > tolerated + 4 * reading.error ||
         (reading.error < precise && reading.samples >= 16);
}

LimitSearch::Step LimitSearch::next(const Reading& reading, std::uint32_t limit) {
  if (!baseline_) baseline_ = reading;
  return descent_ ? descend(reading, limit) : Step{steer(reading, limit)};
}

double LimitSearch::steer(const Reading& reading, std::uint32_t limit) {
  const bool is_full = reading.concurrency > 0.8 * limit;
  const double noise = noise_of(reading);
  if (is_full && rounds_to_descent_ > 0) --rounds_to_descent_;

  if (reading.concurrency >= alone && is_full) {
    const bool is_quicker = reading.level < baseline_->level - unchanged - 2 * noise;
    if (is_quicker || rounds_to_descent_ == 0) return begin_descent(reading, limit, true);
    // After a growth, it need only take that back.
    const bool is_slower = growths_ == 0 && (excess_of(reading) > congested + noise ||
                                             (shrinkings_ >= 2 && excess_of(reading) > tolerated));
    if (is_slower && is_only_slower(reading)) {
      baseline_->level = reading.level - allowance() - unchanged;
      baseline_is_proven_ = false;
      shrinkings_ = 0;
      return std::max<double>(limit, carried_);
    }
    if (is_slower) return begin_descent(reading, limit, !baseline_is_proven_);
  } else if (reading.concurrency >= alone && excess_of(reading) > congested + 2 * noise) {
    begin_descent(reading, limit, !baseline_is_proven_);
    // Gently, if nothing was being held back and the baseline has stood for a while.
    return carried_ > 2 * baseline_->concurrency ? 0.75 * reading.concurrency : step_down(reading);
  }
  refine_baseline(reading, is_full);
  return adjust(reading, limit, is_full);
}

// Waiting in line evens out latencies that vary. If they vary as much as ever, the work is slower.
bool LimitSearch::is_only_slower(const Reading& reading) const {
  return baseline_->spread > 0.9 && reading.spread > std::max(0.9, 0.6 * baseline_->spread) &&
         reading.mostly_answered;
}

double LimitSearch::adjust(const Reading& reading, std::uint32_t limit, bool is_full) {
  const double excess = excess_of(reading);
  const std::uint32_t growths = std::exchange(growths_, 0);
  if (excess > tolerated + reading.error) {
    // A line may be forming, and must not grow long while that is in doubt.
    if (!is_full) return std::min(1.5 * reading.peak_concurrency + 1, static_cast<double>(limit));
    ++shrinkings_;
    rest_ = 3;
    const double wanted = limit * std::max(0.8, std::exp(unchanged - excess));
    return std::min(limit - 1.0, growths > 0 && carried_ > 0 ? std::min(wanted, carried_) : wanted);
  }
  shrinkings_ = 0;
  if (excess > unchanged || reading.often_failed) return limit;
  carried_ = std::max(carried_, reading.concurrency);
  if (!is_full) return std::max(3.0 * reading.peak_concurrency, static_cast<double>(limit));
  if (rest_ > 0 && --rest_ > 0) return limit;
  // By an eighth, then a quarter, a half, and from then on double.
  growths_ = growths + 1;
  return limit + std::max(1.0, std::floor(limit * std::exp2(std::min(growths, 3U)) / 8));
}

// A proven baseline learns only from rounds with no more concurrency than it had: it cannot drift.
void LimitSearch::refine_baseline(const Reading& reading, bool is_full) {
  if (!reading.mostly_answered) return;
  const double change = reading.level - baseline_->level;
  const bool is_alike = std::abs(change) < unchanged + 2 * noise_of(reading);
  const bool is_fair = reading.concurrency <= std::max(alone, baseline_->concurrency);
  if (!is_alike && (is_fair || change < 0)) {
    baseline_ = reading;
    baseline_is_proven_ = baseline_is_proven_ && is_fair;
  } else if (is_alike && (is_fair || (!is_full && !baseline_is_proven_))) {
    baseline_ = pooled(*baseline_, reading);
  }
}

double LimitSearch::begin_descent(const Reading& reading, std::uint32_t limit, bool is_thorough) {
  descent_ = Descent{.above = reading, .limit_before = limit, .is_thorough = is_thorough};
  growths_ = shrinkings_ = 0;
  return step_down(reading);
}

// By half; or, from far above, to twice where the baseline would be met if all excess were waiting.
double LimitSearch::step_down(const Reading& reading) const {
  const double ratio = std::clamp(2 * std::exp(-excess_of(reading)), 0.125, 0.5);
  return std::floor(ratio * reading.concurrency + 0.5);
}

LimitSearch::Step LimitSearch::descend(const Reading& reading, std::uint32_t limit) {
  Descent& descent = *descent_;
  const double fall = descent.above.level - reading.level;
  const double noise = std::hypot(reading.error, descent.above.error);
  const bool has_fallen = fall > unchanged + noise;
  const bool meets_baseline =
      std::abs(reading.level - baseline_->level) < unchanged + 1.5 * noise_of(reading);
  // While clients give up, the backend may still be working through what they left behind.
  const bool was_queueing = has_fallen || reading.any_given_up || descent.above.any_given_up;
  const bool is_level = !was_queueing && (descent.above.concurrency > 1.7 * reading.concurrency ||
                                          std::abs(fall) + noise < unchanged);
  const Reading above = descent.above;
  if (was_queueing) {
    descent.throughput = std::max(descent.throughput, throughput_of(above));
    descent.above = reading;
  }
  if (is_level) return end_descent(pooled(reading, above), limit);
  if (reading.concurrency < alone || (meets_baseline && !descent.is_thorough)) {
    return end_descent(reading, limit);
  }
  return {step_down(reading)};
}

LimitSearch::Step LimitSearch::end_descent(const Reading& reading, std::uint32_t limit) {
  const Descent ended = *std::exchange(descent_, std::nullopt);
  const bool is_as_known =
      std::abs(reading.level - baseline_->level) < unchanged + 1.5 * noise_of(reading);
  if (reading.mostly_answered) baseline_ = is_as_known ? pooled(*baseline_, reading) : reading;
  baseline_->concurrency = reading.concurrency;
  baseline_is_proven_ = true;
  if (ended.is_thorough || !is_as_known) {
    rounds_to_descent_ = is_as_known ? rounds_between_descents : rounds_after_a_surprise;
  }
  carried_ = 0;
  if (ended.throughput == 0) {
    return {std::min<double>(ended.limit_before, 2 * ended.above.concurrency)};
  }
  const double knee = ended.throughput * std::exp(baseline_->level + allowance() + unchanged);
  return {std::clamp<double>(knee, limit, std::max(limit, ended.limit_before)), true};
}

}  // namespace evenkeel::balancer
