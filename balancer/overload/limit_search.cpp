#include "balancer/overload/limit_search.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace evenkeel::balancer {
namespace {

using namespace std::chrono_literals;

// Differences of level: 0.1 is about a tenth more latency, and 0.7 twice as much.
constexpr double precise = 0.04;
constexpr double unchanged = 0.08;
constexpr double tolerated = 0.16;
constexpr double congested = 0.6;

// Where latency varies of itself, a backend needs more requests at hand to keep its workers busy,
// and their wait is lost in its tail. So this part of its spread is allowed on top.
constexpr double allowed_spread = 0.35;
constexpr double wide = 0.85;  // a spread; that of exponential latencies is 1.6

constexpr std::uint32_t rounds_between_descents = 80;
constexpr std::uint32_t rounds_after_a_surprise = 16;
constexpr std::uint32_t seasoned = 4;  // good rounds, after which the first baseline is believed
constexpr double alone = 1.5;          // a mean concurrency below this leaves nothing to lower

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
  const bool may_be_hasty = baseline_->spread < wide || reading.samples >= 16;
  return (may_be_hasty && excess_of(reading) > tolerated + 4 * reading.error) ||
         (reading.error < precise && reading.samples >= 16);
}

LimitSearch::Step LimitSearch::next(const Reading& reading, std::uint32_t limit) {
  if (!baseline_) baseline_ = reading;
  return descent_ ? descend(reading, limit) : Step{steer(reading, limit)};
}

double LimitSearch::steer(const Reading& reading, std::uint32_t limit) {
  const bool is_full = reading.concurrency > 0.8 * limit;
  const std::optional<Reading> earlier = std::exchange(slow_round_, std::nullopt);
  if (reading.concurrency >= alone) {
    const auto wanted =
        is_full ? review_at_limit(reading, limit) : review_below_limit(reading, earlier, limit);
    if (wanted) return *wanted;
  }
  refine_baseline(reading, is_full);
  return adjust(reading, limit, is_full);
}

std::optional<double> LimitSearch::review_at_limit(const Reading& reading, std::uint32_t limit) {
  if (rounds_to_descent_-- == 0) return begin_descent(reading, limit, true);
  const double noise = noise_of(reading);
  const bool is_quicker = reading.level < baseline_->level - 2 * (unchanged + noise);
  // After a growth, it need only take that back.
  const double bound = shrinkings_ >= 2 ? tolerated : congested;
  const bool is_slower = growths_ == 0 && excess_of(reading) > bound + noise;
  if (!is_quicker && !is_slower) return std::nullopt;
  if (!has_only_scaled(reading)) {
    return begin_descent(reading, limit, is_quicker || !baseline_is_proven_);
  }
  baseline_->level = reading.level - allowance();
  baseline_is_proven_ = false;
  shrinkings_ = 0;
  return std::max<double>(limit, carried_);
}

// Nothing is being held back, so a descent would make requests wait that may have no need to. A
// backend that has only become slower takes on more at once, and gets no slower for that.
std::optional<double> LimitSearch::review_below_limit(const Reading& reading,
                                                      const std::optional<Reading>& earlier,
                                                      std::uint32_t limit) {
  const double excess = excess_of(reading);
  if (excess <= congested + 2 * noise_of(reading)) return std::nullopt;
  if (good_rounds_ < seasoned) return begin_descent(reading, limit, true);
  if (!earlier) {
    slow_round_ = reading;
    return std::min(1.5 * std::exp(excess) * reading.peak_concurrency, static_cast<double>(limit));
  }
  const double added = std::log(reading.concurrency / earlier->concurrency);
  const double slowing = reading.level - earlier->level;
  if (slowing > std::max(added / 3, tolerated) || reading.any_given_up) {
    return begin_descent(reading, limit, !baseline_is_proven_);
  }
  if (added < 2 * tolerated) {  // either that, or a line of constant length: a small step will tell
    begin_descent(reading, limit, !baseline_is_proven_);
    return 0.75 * reading.concurrency;
  }
  baseline_ = reading;
  baseline_is_proven_ = false;
  return limit;
}

// Waiting in line evens out latencies that vary. If they vary as much as ever, the work has
// changed.
bool LimitSearch::has_only_scaled(const Reading& reading) const {
  return baseline_->spread > wide && reading.spread > wide && reading.mostly_answered;
}

double LimitSearch::adjust(const Reading& reading, std::uint32_t limit, bool is_full) {
  const double excess = excess_of(reading);
  const std::uint32_t growths = std::exchange(growths_, 0);
  // A spread that the baseline does not have comes from waiting, and is no excuse.
  const double doubt = std::min(reading.error, precise + baseline_->spread / 5);
  if (excess > tolerated + doubt) {
    // A line may be forming, and must not grow long while that is in doubt.
    const double room = good_rounds_ < seasoned ? 1.5 : 4;
    if (!is_full) return std::min(room * reading.peak_concurrency, static_cast<double>(limit));
    ++shrinkings_;
    rest_ = 3;
    const double wanted = limit * std::max(0.8, std::exp(unchanged - excess));
    return std::min(limit - 1.0, growths > 0 && carried_ > 0 ? std::min(wanted, carried_) : wanted);
  }
  shrinkings_ = 0;
  if (excess > unchanged || reading.often_failed) return limit;
  good_rounds_ = std::min(good_rounds_ + 1, seasoned);
  carried_ = std::max(carried_, reading.concurrency);
  if (!is_full) return std::max(3.0 * reading.peak_concurrency, static_cast<double>(limit));
  if (rest_ > 0) --rest_;
  if (rest_ > 0) return limit;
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
  growths_ = shrinkings_ = rest_ = 0;
  if (is_thorough) rounds_to_descent_ = rounds_between_descents;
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
  const bool has_leftovers = (reading.any_given_up || descent.above.any_given_up) &&
                             !meets_baseline && (reading.spread < wide || !reading.mostly_answered);
  const bool was_queueing = has_fallen || has_leftovers;
  const bool is_level = !was_queueing && (descent.above.concurrency > 1.45 * reading.concurrency ||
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
  // Latency that fell in full proportion shows a line that is still long.
  const bool is_far = fall > 0.8 * std::log(above.concurrency / reading.concurrency) + noise &&
                      !baseline_is_proven_ && reading.spread < wide / 2;
  return {std::min(step_down(reading), std::round(reading.concurrency / (is_far ? 3 : 1)))};
}

LimitSearch::Step LimitSearch::end_descent(const Reading& reading, std::uint32_t limit) {
  const Descent ended = *std::exchange(descent_, std::nullopt);
  const bool is_as_known =
      std::abs(reading.level - baseline_->level) < unchanged + 1.5 * noise_of(reading);
  if (reading.mostly_answered) baseline_ = is_as_known ? pooled(*baseline_, reading) : reading;
  baseline_->concurrency = reading.concurrency;
  baseline_is_proven_ = true;
  if (!is_as_known) rounds_to_descent_ = rounds_after_a_surprise;
  carried_ = 0;
  if (ended.throughput == 0) {
    return {std::min<double>(ended.limit_before, 2 * ended.above.concurrency)};
  }
  const double knee = ended.throughput * std::exp(baseline_->level + allowance() + unchanged);
  return {std::clamp<double>(knee, limit, std::max(limit, ended.limit_before)), true};
}

}  // namespace evenkeel::balancer
