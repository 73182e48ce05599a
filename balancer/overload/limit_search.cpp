#include "balancer/overload/limit_search.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace evenkeel::balancer {
namespace {

using namespace std::chrono_literals;

// Differences of level: 0.1 is about a tenth more latency, and 0.7 twice as much.
constexpr double precise = 0.04;
constexpr double slight = 0.14;
constexpr double headroom = 0.33;  // so that a worker that comes free finds a request at hand
constexpr double congested = 0.3;  // beyond the headroom

// Where latency varies of itself, a backend needs more requests at hand to keep its workers busy,
// and their wait is lost in its tail. So this part of its spread is allowed on top.
constexpr double allowed_spread = 0.16;

constexpr double spread_in_a_queue = 0.5;
constexpr Duration briefest_patience = 250ms;  // that counts, before any answer has been seen

constexpr double probe_depth = 0.6;  // of the knee
constexpr std::uint32_t rounds_between_probes = 60;
constexpr std::uint32_t rounds_after_a_surprise = 24;
constexpr double smallest_step = 0.7;
constexpr double alone = 1.5;  // a mean concurrency below this leaves nothing to lower

double throughput_of(const Round::Reading& reading) {
  return reading.concurrency / std::exp(reading.level);
}

// The two as one, each counted by its precision.
Round::Reading pooled(Round::Reading known, const Round::Reading& added) {
  const double doubt = std::pow(known.error + precise, 2);
  const double weight = std::max(0.1, doubt / (doubt + std::pow(added.error + precise, 2)));
  known.level = std::lerp(known.level, added.level, weight);
  known.spread = std::lerp(known.spread, added.spread, weight);
  known.concurrency = std::lerp(known.concurrency, added.concurrency, weight);
  known.error *= std::sqrt(1 - weight);
  return known;
}

}  // namespace

double LimitSearch::allowance() const {
  return headroom + allowed_spread * std::min(baseline_->spread, 2.0);
}

double LimitSearch::noise_of(const Reading& reading) const {
  return std::hypot(reading.error, baseline_->error, precise);
}

// Over the latency that the limit aims at.
double LimitSearch::excess_of(const Reading& reading) const {
  return std::log(reading.concurrency / limit_for(throughput_of(reading)));
}

// A small backend is allowed a whole request more than its knee.
double LimitSearch::limit_for(double throughput) const {
  const double knee = throughput * std::exp(baseline_->level);
  return std::max(knee * std::exp(allowance()), std::min(knee + 0.9, 2 * knee));
}

// A client that leaves early says nothing.
Round::Fate LimitSearch::weigh(Round::Fate fate, Duration wait) const {
  using enum Round::Fate;
  if (fate != given_up && fate != deserted) return fate;
  if (!baseline_) return wait > briefest_patience ? fate : withdrawn;
  const double least_rise = fate == deserted ? -slight : allowance() + congested;
  return Round::level_of(wait) > baseline_->level + least_rise ? fate : withdrawn;
}

bool LimitSearch::is_conclusive(const Reading& reading, double limit) const {
  if (!baseline_ || reading.is_last) return true;
  // One that has never needed a limit, and holds no more than usual, must not get one by chance.
  const double unusual = std::min(2 * baseline_->concurrency + 2, 0.8 * limit);
  const bool is_calm = probed_limit_ == 0 && !descent_ && reading.mostly_answered &&
                       reading.latest_concurrency < unusual;
  if (is_calm && reading.samples < 48) return false;
  if (reading.samples >= 32 && reading.span >= (descent_ ? 150ms : 300ms)) return true;
  if (reading.samples >= 16 && (reading.span >= 500ms || reading.error < precise)) return true;
  if (reading.span >= 500ms && reading.error < slight) return true;
  return !descent_ && excess_of(reading) > congested + 2 * noise_of(reading);
}

double LimitSearch::next(const Reading& reading, double limit) {
  settle_first_baseline(reading);
  if (has_only_stalled(reading)) {
    descent_.reset();
    return std::max({limit, probed_limit_, limit_for(usual_throughput_)});
  }
  if (descent_) return after_descent(reading);
  // Its latency is cut short by the clients' patience, and need not look high.
  if (reading.is_deserted && reading.concurrency >= alone) return descend(reading, true);
  return reading.concurrency > 0.8 * std::round(limit) ? at_limit(reading, limit)
                                                       : with_room(reading, limit);
}

// If latency rose behind a burst and then stands as evenly as in a queue, only the first to arrive
// found nothing waiting.
void LimitSearch::settle_first_baseline(const Reading& reading) {
  const std::optional<double> lowest = std::exchange(level_before_burst_, std::nullopt);
  if (lowest && reading.spread < spread_in_a_queue) baseline_->level = *lowest;
  if (baseline_) return;
  baseline_ = reading;
  if (reading.rises_with_concurrency) level_before_burst_ = reading.lowest_level;
}

// It was deserted, and its first round of answers is as quick as before.
bool LimitSearch::has_only_stalled(const Reading& reading) {
  if (reading.is_deserted) was_deserted_ = true;
  if (!reading.mostly_answered || !std::exchange(was_deserted_, false)) return false;
  return usual_throughput_ > 0 &&
         std::abs(reading.level - baseline_->level) < slight + noise_of(reading);
}

// Nothing is being held back, so it takes clear congestion to begin.
double LimitSearch::with_room(const Reading& reading, double limit) {
  growths_ = 0;
  if (reading.concurrency >= alone && excess_of(reading) > congested + 2 * noise_of(reading)) {
    return std::min(limit, first_cut(reading, limit));
  }
  // It learns only from rounds with no more concurrency, or no more latency: it cannot drift up.
  const bool is_fair = reading.concurrency <= std::max(alone, baseline_->concurrency);
  if (is_fair || reading.level < baseline_->level + noise_of(reading)) rebase(reading);
  if (excess_of(reading) > 0 || reading.often_failed) return limit;
  if (reading.samples > Round::fewest_samples) usual_throughput_ = throughput_of(reading);
  return std::max(limit, 2.0 * reading.peak_concurrency);
}

// A backend that has only become slower holds more at once, but still keeps up. If that may be all,
// a small step will tell, and few requests wait for it.
double LimitSearch::first_cut(Reading reading, double limit) {
  const double if_keeping_up = usual_throughput_ * std::exp(reading.level + reading.spread / 2);
  if (reading.latest_concurrency > std::min(1.5 * if_keeping_up, 0.8 * limit))
    return descend(reading, probed_limit_ == 0);
  reading.concurrency = std::max<double>(reading.concurrency, reading.latest_concurrency);
  descend(reading, false);
  descent_->limit_if_only_slower = 2 * reading.concurrency;
  return smallest_step * reading.concurrency;
}

// A limit that has grown far beyond the last probe may rest on a baseline that is too high.
double LimitSearch::at_limit(const Reading& reading, double limit) {
  const double excess = excess_of(reading);
  const double noise = noise_of(reading);
  const bool has_quickened = reading.level < baseline_->level - headroom / 2 - 2 * noise;
  if (has_quickened) rebase(reading);
  const bool is_queueing = excess > -headroom / 2;
  if (is_queueing && rounds_to_probe_ > 0) --rounds_to_probe_;
  const bool is_in_doubt = rounds_to_probe_ == 0 || limit > 1.7 * probed_limit_ + 1;
  if (has_quickened || (is_queueing && is_in_doubt)) return descend(reading, true);
  if (excess > slight + 1.5 * noise) return descend(reading, false);

  growths_ = is_queueing ? 0 : growths_ + 1;
  if (excess < 0 && reading.often_failed) return limit;
  if (growths_ > 2) return 2 * limit;
  const double trust = excess < -2 * noise ? 1 : 0.4;  // noise is averaged over a few rounds
  return std::lerp(limit, limit_for(throughput_of(reading)), trust);
}

double LimitSearch::descend(const Reading& reading, bool is_probe) {
  const double throughput = std::max(throughput_of(reading), descent_ ? descent_->throughput : 0);
  descent_ = {reading, descent_ ? descent_->top : reading.concurrency, throughput, is_probe};
  growths_ = 0;
  const double knee = throughput * std::exp(std::min(baseline_->level, reading.level));
  const double wanted = is_probe ? probe_depth * knee : limit_for(throughput);
  const double most = (reading.mostly_answered ? smallest_step : 0.1) * reading.concurrency;
  // A round of one request at a time takes long, so that is the last step.
  return std::max(std::min(wanted, most), std::min(2.0, reading.concurrency / 3));
}

// It goes on down until the cut has done its work, or has cost throughput.
double LimitSearch::after_descent(const Reading& reading) {
  const Descent descent = *descent_;
  const double lowering = std::log(descent.above.concurrency / reading.concurrency);
  const double loss = std::log(descent.throughput / throughput_of(reading));
  const double noise = std::hypot(reading.error, descent.above.error, precise);
  // While clients give up, and for a round after all did, the backend may still be working through
  // what they left behind.
  const bool has_leftovers = !reading.mostly_answered || descent.above.is_deserted;
  const bool is_still_slowing = loss > lowering + slight + 2 * noise;
  const bool is_below_knee = !has_leftovers && !is_still_slowing && loss > slight + noise / 2;
  const bool is_lowest = reading.concurrency < alone;

  if (!descent.is_probe && excess_of(reading) < noise_of(reading) && !is_below_knee) {
    descent_.reset();
    return limit_for(throughput_of(reading));
  }
  if (!is_below_knee && !is_lowest) {
    if (is_still_slowing || has_leftovers) descent_.reset();
    return descend(reading, descent.is_probe);
  }
  descent_.reset();
  if (!reading.mostly_answered && reading.level > baseline_->level) return 1;
  take_baseline(reading);
  probed_limit_ = std::min(limit_for(std::max(descent.throughput, throughput_of(reading))),
                           1.3 * descent.top + 1);
  return loss > lowering - noise ? std::max(probed_limit_, descent.limit_if_only_slower)
                                 : probed_limit_;
}

// A small rise may be the queue that another proxy keeps, at the level that we aim at too. Taking
// that for the baseline, the two would outbid each other. So it rises only as far as it must.
void LimitSearch::take_baseline(const Reading& reading) {
  const double rise = reading.level - baseline_->level;
  const bool is_as_known = std::abs(rise) < 2 * noise_of(reading);
  rounds_to_probe_ = is_as_known ? rounds_between_probes : rounds_after_a_surprise;
  if (rise < noise_of(reading) / 2 || rise > allowance() + congested + slight || probed_limit_ == 0)
    return rebase(reading);
  baseline_->level += std::max(0.0, excess_of(reading) + slight);
}

void LimitSearch::rebase(const Reading& reading) {
  if (!reading.mostly_answered) return;
  const bool is_alike = std::abs(reading.level - baseline_->level) < 2 * noise_of(reading);
  baseline_ = is_alike ? pooled(*baseline_, reading) : reading;
}

}  // namespace evenkeel::balancer
