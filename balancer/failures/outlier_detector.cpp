#include "balancer/failures/outlier_detector.hpp"

#include <algorithm>

namespace evenkeel::balancer {
namespace {

using namespace std::chrono_literals;
using Context = OutlierDetector::Context;

// A client that leaves sooner than this says nothing of a backend that is silent, or of any other.
constexpr Duration shortest_abort_in_silence = 100ms;
constexpr Duration shortest_abort = 500ms;
// Long waits are slow to add up, and each means that the backend answered nothing meanwhile.
constexpr std::uint32_t fewest_long_waits = 3;
// Waits eject only after so long, or twice a pause that has ended well before: "slow".
constexpr Duration shortest_hang = 4s;
constexpr Duration candidate_lifetime = 1min;  // from its last failure
constexpr std::size_t most_compared = 8;       // with each success, which bounds its cost

bool was_silent(const Backend& backend, Duration waited, Time now) {
  return backend.last_answer() <= now - waited;
}

EjectionReason reason_to_compare(const ErrorHistory& history, Outcome latest,
                                 const EjectionOptions& options) {
  const std::uint32_t long_waits =
      std::max(fewest_long_waits, options.only_in_a_row ? options.failures : 0);
  if (history.in_a_row() >= (latest == Outcome::abandoned ? long_waits : options.failures)) {
    return EjectionReason::in_a_row;
  }
  const bool fails_often = !options.only_in_a_row && history.excess_failures() >= options.failures;
  return fails_often ? EjectionReason::error_rate : EjectionReason::none;
}

// A client can draw an error status from each backend in turn, so statuses eject only so many.
bool is_spared(Outcome cause, const Context& context) {
  if (cause != Outcome::server_error) return false;
  double members = 0;
  double ejected = 0;
  for (const Member& member : context.members) {
    if (!member.takes_new_requests()) continue;
    ++members;
    if (member.backend->ejected() && member.backend->ejection_cause() == cause) ++ejected;
  }
  return (ejected + 1) / members > context.options.max_fraction;
}

EjectionChange eject(Backend& backend, const FailedAttempt& latest, EjectionReason reason,
                     const Context& context) {
  // It returns as a newcomer, or the latency of its failures would put off its probe.
  backend.latency().forget();
  return {.ejected = &backend,
          .length = backend.ejection().begin(latest.cause, reason, context.options, context.now),
          .reason = reason,
          .status = latest.status};
}

EjectionChange failed_probe(const Lease& lease, const FailedAttempt& failure,
                            const Context& context) {
  Ejection& ejection = lease.backend().ejection();
  if (lease.picked_at() < ejection.until()) return {};  // a last resort, or a diverted request
  const auto fails_it_too = [&](const Member& peer) {
    return !peer.backend->ejected() &&
           peer.backend->errors().has_just_failed(failure.fingerprint, context.now);
  };
  if (failure.cause != Outcome::connect_failed &&
      std::ranges::any_of(context.members, fails_it_too)) {
    ejection.hasten_probe(context.now + 1s);
    return {};
  }
  return {.ejected = &lease.backend(),
          .length = ejection.renew(failure.cause, context.options, lease.picked_at())};
}

// A backend that was ejected for its silence, and answers after all, was only slow: once.
bool is_late_answer(const Lease& lease) {
  const Ejection& ejection = lease.backend().ejection();
  return !lease.is_probe() && ejection.epoch() == lease.epoch() + 1 &&
         ejection.cause() == Outcome::abandoned && !ejection.is_repeat();
}

}  // namespace

void OutlierDetector::answered(const Lease& lease, Duration latency, Time now) {
  if (lease.is_overdue()) {
    const std::lock_guard lock(mutex_);
    longest_pause_ =
        std::max(latency, now - paused_at_ < Ejection::memory ? longest_pause_ : latency);
    paused_at_ = now;
  }
  // The late answers of a backend that hung do not show that their paths are slow.
  if (lease.backend().ejected()) return;
  slow_paths_.note_answer(lease.fingerprint(), latency);
  if (latency >= SlowPaths::long_wait) lease.backend().errors().note_long_wait(Time::min());
}

EjectionChange OutlierDetector::succeeded(const Lease& lease, Duration latency,
                                          const Context& context) {
  Backend& backend = lease.backend();
  ErrorHistory& errors = backend.errors();
  EjectionChange change;
  if (backend.ejection().end(lease.epoch() + (is_late_answer(lease) ? 1 : 0))) {
    backend.ejection().note_recovery(context.now);
    backend.begin_warming(context.now);
    errors.clear();
    // One that is "flaky" can pass a probe by luck, so its next failure counts at once.
    if (backend.ejection().reason() == EjectionReason::error_rate) {
      errors.set_excess_failures(context.options.failures);
    }
    change.restored = true;
  } else if (lease.epoch() != backend.ejection().epoch()) {
    return {};
  }
  const std::uint32_t failures_before = errors.add_success();
  if (!has_candidates()) return change;

  const EjectionCandidate::PeerSuccess success{
      lease.fingerprint(),
      errors.keeps_requests_waiting(context.now)
          ? Duration::max()
          : std::max(latency, slow_paths_.slowest(lease.fingerprint())),
      failures_before, errors.is_clean(), lease.picked_at()};
  const std::lock_guard lock(mutex_);
  if (Candidate* const own = candidate_for(backend)) own->comparison.add_success(lease.picked_at());
  for (std::size_t left = std::min(candidates_.size(), most_compared);
       left > 0 && change.ejected == nullptr; --left) {
    next_compared_ %= candidates_.size();
    if (compare(candidates_[next_compared_], lease, success, context, change)) {
      candidates_.erase(candidates_.begin() + static_cast<std::ptrdiff_t>(next_compared_));
    } else {
      ++next_compared_;
    }
  }
  has_candidates_ = !candidates_.empty();
  return change;
}

bool OutlierDetector::compare(Candidate& candidate, const Lease& peer,
                              EjectionCandidate::PeerSuccess success, const Context& context,
                              EjectionChange& change) const {
  const std::span<const Member> members = context.members;
  if (candidate.member >= members.size()) return true;
  Backend& backend = *members[candidate.member].backend;
  if (&backend != candidate.backend || backend.ejection().epoch() != candidate.epoch ||
      candidate.last_failure < context.now - candidate_lifetime)
    return true;
  auto& [reason, cause, spared] = candidate.diversion;
  reason = reason_to_compare(backend.errors(), cause, context.options);
  if (reason == EjectionReason::none && backend.errors().excess_failures() == 0) return true;
  if (&backend == &peer.backend()) return false;

  // A backup gets no ordinary traffic, so its clean history shows nothing of URLs it has not seen.
  const RecentFailures& failures = candidate.comparison.failures();
  const bool is_backup = peer.member() < members.size() &&
                         members[peer.member()].tier() > members[candidate.member].tier();
  if (is_backup && !failures.has_url_of(success.fingerprint)) {
    success.is_clean = false;
  }
  candidate.comparison.add_peer_success(success, context.now);
  if (spared || reason == EjectionReason::none || may_be_busy(candidate, context.now)) return false;
  const auto result = candidate.comparison.result(context.options, members.size());
  if (result == EjectionCandidate::Result::no_worse) backend.errors().set_excess_failures(0);
  if (result != EjectionCandidate::Result::outlier) {
    return result == EjectionCandidate::Result::no_worse;
  }
  spared = is_spared(cause, context);
  if (spared) return false;
  const bool restored = change.restored;
  change = eject(backend, failures.latest(), reason, context);
  change.restored = restored;
  return true;
}

// A backend with one worker is silent for as long as a slow URL takes. Diverting is enough for
// that.
bool OutlierDetector::may_be_busy(const Candidate& candidate, Time now) const {
  const Duration seen = now - paused_at_ < Ejection::memory ? longest_pause_ : Duration();
  return candidate.diversion.cause == Outcome::abandoned &&
         now - candidate.waiting_since < std::max(shortest_hang, 2 * seen);
}

EjectionChange OutlierDetector::failed(const Lease& lease, const FailedAttempt& failure,
                                       const Context& context) {
  Backend& backend = lease.backend();
  ErrorHistory& errors = backend.errors();
  const std::lock_guard lock(mutex_);
  if (lease.epoch() != backend.ejection().epoch()) return {};
  const bool is_counted = lease.is_overdue() && backend.last_answer() <= lease.picked_at();
  if (!is_counted) errors.add_failure(failure.fingerprint, context.now);
  if (lease.is_probe()) return failed_probe(lease, failure, context);

  const EjectionReason reason = reason_to_compare(errors, failure.cause, context.options);
  if (reason == EjectionReason::in_a_row && failure.cause == Outcome::connect_failed) {
    return eject(backend, failure, reason, context);
  }
  Candidate* candidate = candidate_for(backend);
  if (!is_counted || candidate == nullptr)
    latest_[failure_count_++ % latest_.size()] = {&backend, failure};
  if (candidate == nullptr) {
    if (reason == EjectionReason::none) return {};
    if (candidates_.size() > 2 * context.members.size()) candidates_.clear();  // most have gone
    const std::size_t count =
        reason == EjectionReason::in_a_row ? errors.in_a_row() : errors.excess_failures();
    candidate = &candidates_.emplace_back(
        Candidate{.backend = &backend,
                  .member = lease.member(),
                  .epoch = lease.epoch(),
                  .waiting_since = context.now - failure.waited,
                  .comparison = {latest_failures_of(backend, count), context.now}});
    has_candidates_ = true;
  } else if (is_counted) {
    candidate->comparison.failures().amend(failure);
  } else {
    candidate->comparison.add_failure(failure, lease.picked_at(), context.now);
  }
  candidate->last_failure = context.now;
  candidate->diversion = {reason, failure.cause, is_spared(failure.cause, context)};
  return {};
}

bool OutlierDetector::is_overdue(const Lease& lease, Duration waited, Time now) {
  Backend& backend = lease.backend();
  // Generous, since the slowest answers are the last to be seen: "polls".
  if (waited < 6 * slow_paths_.slowest(lease.fingerprint())) {
    const bool is_probe = lease.is_probe() && lease.picked_at() >= backend.ejection().until();
    if (is_probe && !lease.is_overdue()) backend.ejection().hasten_probe(now);
    return false;
  }
  if (lease.epoch() == backend.ejection().epoch()) backend.errors().note_long_wait(now);
  return was_silent(backend, waited, now);
}

bool OutlierDetector::counts_abort(const Lease& lease, Duration waited, Time now) const {
  const bool silent = was_silent(lease.backend(), waited, now);
  return waited >= (silent ? shortest_abort_in_silence : shortest_abort) &&
         waited >= 1.5 * slow_paths_.slowest(lease.fingerprint());
}

OutlierDetector::Diversion OutlierDetector::diversion_from(const Backend& backend,
                                                           const Fingerprint& request, Time now) {
  if (!has_candidates() || backend.errors().in_a_row() == 0) return {};
  const std::lock_guard lock(mutex_);
  Candidate* const candidate = candidate_for(backend);
  const bool diverts = candidate != nullptr &&
                       candidate->comparison.diverts(request, may_be_busy(*candidate, now), now);
  return diverts ? candidate->diversion : Diversion{};
}

RecentFailures OutlierDetector::latest_failures_of(const Backend& backend,
                                                   std::size_t count) const {
  std::array<const FailedAttempt*, RecentFailures::most> found{};
  std::size_t size = 0;
  count = std::clamp<std::size_t>(count, 1, found.size());
  for (std::size_t age = 1; age <= latest_.size() && size < count; ++age) {
    const auto& [owner, failure] = latest_[(failure_count_ - age) % latest_.size()];
    if (owner == &backend) found[size++] = &failure;
  }
  RecentFailures failures;
  while (size > 0) failures.add(*found[--size]);
  return failures;
}

OutlierDetector::Candidate* OutlierDetector::candidate_for(const Backend& backend) {
  const auto found = std::ranges::find_if(candidates_, [&](const Candidate& each) {
    return each.backend == &backend && each.epoch == backend.ejection().epoch();
  });
  return found == candidates_.end() ? nullptr : &*found;
}

}  // namespace evenkeel::balancer
