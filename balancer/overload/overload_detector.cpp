#include "balancer/overload/overload_detector.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace evenkeel::balancer {
namespace {

using namespace std::chrono_literals;

// Each constant names, in quotes, the scene that chose it. docs/overload.md lists the scenes.

// At twice the capacity, holding must begin within about half a second: "overload".
constexpr Duration shortest_interval = 100ms;
constexpr Duration longest_interval = 1s;
constexpr double fewest_responses = 8;

// What it takes to begin holding. The rise of the fastest latency, in seconds a second, and the
// growth of the backlog for each response: "shift".
constexpr double least_latency_slope = 0.1;
constexpr double least_growth = 0.25;
// Throughput is steady within this factor, and at least this part of what it was: "ramp".
constexpr double steady = 1.5;
constexpr double undiminished = 0.85;

// A wait that reaches `queue.timeout` is a loss. With `queue: off`, this one is.
constexpr Duration wait_with_no_queue = 1s;
constexpr double margin = 1.25;  // for the error in predicting it: "shift"
// Shedding ends so long after the queue's last loss, or after a backend last showed a queue. With
// the queue's default timeout, both are within ten seconds of the overload's end: "recovery".
constexpr Duration without_losses = 3s;
constexpr Duration without_queueing = 8s;

bool is_automatic(const Member& member) {
  return member.has_limit_of(InFlightLimit::Kind::automatic);
}

// Each backend may keep what it has, or the mean if that is more, and its share of `more`.
void hold_all(std::span<const Member> members, std::size_t more) {
  std::size_t total = 0;
  for (const Member& member : members) total += member.backend->unanswered();
  for (const Member& member : members) {
    if (!is_automatic(member)) continue;
    const std::size_t kept =
        std::max<std::size_t>(member.backend->unanswered(), total / members.size());
    member.backend->auto_limit().hold(static_cast<std::uint32_t>(kept + more / members.size() + 1));
  }
}

}  // namespace

bool OverloadDetector::update(const Context& context) {
  const Time now = context.now;
  const std::lock_guard lock(mutex_);
  if (!is_due(now)) return false;
  next_update_ = now + shortest_interval;
  const Duration elapsed = std::max(now - std::exchange(updated_, now), shortest_interval);
  const Duration saturated_wait = collect(context, elapsed);

  const State before = state();
  State next = before;
  if (current_.responses >= fewest_responses || current_.seconds >= in_seconds(longest_interval)) {
    std::ranges::rotate(intervals_, intervals_.begin() + 1);
    intervals_.back() = std::exchange(current_, {});
    if (before == State::open) next = after_open();
    if (before == State::holding) next = after_holding(context);
  }
  if (before == State::shedding &&
      (now - last_queue_loss_ > without_losses || now - last_queueing_ > without_queueing))
    next = State::open;
  if (saturated_wait > Duration::zero()) next = State::shedding;
  if (elapsed > without_losses) next = State::open;  // no request has come or waited since
  if (next != before) last_queue_loss_ = last_queueing_ = now;

  if (next == State::holding && before == State::open) hold_all(context.members, 0);
  for (const Member& member : context.members) {
    if (!is_automatic(member)) continue;
    AutoLimit& limit = member.backend->auto_limit();
    if (next == State::open && before != State::open) limit.lift();
    if (next == State::shedding) {
      limit.begin_tracking(member.backend->unanswered(), saturated_wait / 8, now);
    }
  }
  state_ = next;
  return before != State::open;
}

// Returns how long requests wait at a backend that loses nearly all of them, if there is one.
Duration OverloadDetector::collect(const Context& context, Duration elapsed) {
  const std::uint32_t queue_losses = queue_losses_.exchange(0);
  if (queue_losses > 0) last_queue_loss_ = context.now;
  current_.seconds += in_seconds(elapsed);
  current_.losses += queue_losses;
  current_.backlog = static_cast<double>(context.queued);
  Duration saturated_wait{};
  for (const Member& member : context.members) {
    if (!is_automatic(member)) continue;
    Backend& backend = *member.backend;
    const AutoLimit::Counts counts =
        backend.auto_limit().collect(backend.unanswered(), elapsed, context.now);
    current_.responses += counts.responses;
    current_.losses += counts.losses;
    current_.backlog += backend.unanswered();
    current_.fastest = std::min(current_.fastest, in_seconds(counts.fastest));
    if (counts.has_queue) last_queueing_ = context.now;
    if (!backend.ejected()) saturated_wait = std::max(saturated_wait, counts.saturated_wait);
  }
  return saturated_wait;
}

// Behind a growing queue even the fastest response takes longer and longer, while throughput stays
// the same. Long polls and slow URLs leave the fastest alone, a shift of latency moves it once, and
// backends that slow down by degrees give less throughput than they did.
OverloadDetector::State OverloadDetector::after_open() {
  missing_ = 0;
  throughput_ = recent(&Interval::responses) / recent(&Interval::seconds);
  const auto has_risen = [](const Interval& from, const Interval& to, double seconds) {
    return to.fastest - from.fastest >= least_latency_slope * seconds;
  };
  if (!has_risen(intervals_.front(), intervals_.back(), recent(&Interval::seconds))) {
    usual_throughput_ = std::lerp(usual_throughput_, throughput_, 0.2);
  }
  const auto shows_no_queue = [&](const Interval& earlier, const Interval& later) {
    const double throughput = later.responses / later.seconds;
    return later.responses < fewest_responses || !has_risen(earlier, later, later.seconds) ||
           later.backlog <= earlier.backlog || throughput > steady * throughput_ ||
           steady * throughput < throughput_;
  };
  const bool is_queueing =
      std::ranges::adjacent_find(intervals_, shows_no_queue) == intervals_.end() &&
      backlog_grows(least_growth) && throughput_ >= undiminished * usual_throughput_;
  return is_queueing ? State::holding : State::open;
}

OverloadDetector::State OverloadDetector::after_holding(const Context& context) {
  const double responses = recent(&Interval::responses);
  const double throughput = responses / recent(&Interval::seconds);
  if (recent(&Interval::losses) >= std::max(fewest_responses, responses / 10)) {
    return State::shedding;
  }
  const Interval& latest = intervals_.back();
  if (!backlog_grows(least_growth / 2) || latest.responses == 0) return State::open;
  // Holding must cost no throughput, as it would if the backends were only slowing down ("ramp"),
  // or if other "replicas" took our share. What is missing is let through.
  missing_ += throughput_ * latest.seconds - latest.responses;
  if (missing_ >= static_cast<double>(context.members.size())) {
    hold_all(context.members, static_cast<std::size_t>(std::exchange(missing_, 0)));
  }
  const double wait = static_cast<double>(context.queued) / throughput + latest.fastest;
  const Duration tolerated = context.queue.size == 0 ? wait_with_no_queue : context.queue.timeout;
  return wait > margin * in_seconds(tolerated) ? State::shedding : State::holding;
}

double OverloadDetector::recent(double Interval::* field) const {
  double sum = 0;
  for (const Interval& interval : std::span(intervals_).subspan(1)) sum += interval.*field;
  return sum;
}

bool OverloadDetector::backlog_grows(double per_response) const {
  return intervals_.back().backlog - intervals_.front().backlog >=
         per_response * recent(&Interval::responses);
}

// A full queue is no proof of overload: without a limit, the backends might have coped. So they get
// its oldest few.
bool OverloadDetector::queue_is_full(const Context& context) {
  if (state() == State::shedding) {
    note_queue_loss();
    return false;
  }
  const std::lock_guard lock(mutex_);
  if (state() == State::holding) hold_all(context.members, context.queued / 32);
  return state() == State::holding;
}

}  // namespace evenkeel::balancer
