#include "balancer/failures/inquiry.hpp"

#include <algorithm>

namespace evenkeel::balancer {
namespace {

using namespace std::chrono_literals;

// A client that leaves sooner than this says nothing of a backend that is silent, or of any other.
constexpr Duration patience_with_silence = 100ms;
constexpr Duration patience = 500ms;

constexpr Duration case_lifetime = 1min;  // from its last failure
constexpr Duration between_chances = 5s;
constexpr Duration lately = 5s;
constexpr Duration after_unfair_trial = 1s;

bool was_silent(const Backend& backend, Duration waited, Time now) {
  return backend.last_answer() <= now - waited;
}

// A client can draw an error status from each backend in turn, so statuses eject only so many.
bool is_spared(Outcome cause, const Inquiry::Context& context) {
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

Ruling eject(Backend& backend, Outcome cause, Grounds grounds, const Inquiry::Context& context) {
  // It returns as a newcomer, or the latency of its failures would put off its trial.
  backend.latency().forget();
  return {.ejected = &backend,
          .length = backend.ejection().begin(cause, context.options, context.now),
          .grounds = grounds};
}

// A backend that was ejected for its silence, and answers after all, was only slow: once.
bool is_pardoned_by(const Lease& lease) {
  const Ejection& ejection = lease.backend().ejection();
  return !lease.is_trial() && ejection.spell() == lease.spell() + 1 &&
         ejection.cause() == Outcome::abandoned && !ejection.is_repeat();
}

}  // namespace

void Inquiry::answered(const Lease& lease, Duration latency) {
  failing_subjects_.note_answer(lease.subject());
  // The late answers of a backend that hung do not show that their subjects are slow.
  if (lease.backend().ejected()) return;
  slow_subjects_.note_answer(lease.subject(), latency);
  if (latency >= SlowSubjects::long_wait) lease.backend().record().note_slow_answer(latency);
}

Ruling Inquiry::succeeded(const Lease& lease, Duration latency, const Context& context) {
  Backend& backend = lease.backend();
  const Testimony testimony{backend.record(), lease.subject(),
                            std::max(latency, slow_subjects_.slowest(lease.subject())),
                            context.now};
  if (backend.ejection().end(lease.spell() + (is_pardoned_by(lease) ? 1 : 0))) {
    backend.ejection().note_recovery(context.now);
    backend.record().begin_probation();
    backend.begin_warming(context.now);
    const std::lock_guard lock(mutex_);
    Ruling ruling = hear(lease, testimony, context);
    ruling.restored = true;
    return ruling;
  }
  if (lease.spell() != backend.ejection().spell()) return {};

  const std::uint32_t ended = backend.record().add_success();
  if (!has_suspects()) return {};
  const std::lock_guard lock(mutex_);
  if (ended < 2) return hear(lease, testimony, context);
  // It too was failing, so the cause may have been common to all, and be over. A suspect that
  // fails once more is a suspect again.
  for (Case& each : cases_) close(each);
  return {};
}

Ruling Inquiry::hear(const Lease& lease, const Testimony& testimony, const Context& context) {
  for (Case& each : cases_) {
    if (each.backend == nullptr) continue;
    Backend* const suspect =
        each.member < context.members.size() ? context.members[each.member].backend.get() : nullptr;
    if (suspect != each.backend || suspect->ejection().spell() != each.spell ||
        each.updated < context.now - case_lifetime) {
      close(each);
      continue;
    }
    Record& record = suspect->record();
    const Outcome cause = each.suspicion.cause();
    each.grounds = grounds_for_suspicion(record, cause, context.options, context.now);
    if (each.grounds == Grounds::none) close(each);
    if (each.grounds == Grounds::none || suspect == &lease.backend()) continue;
    if (must_fail_again(each, lease, context)) continue;

    each.suspicion.hear(testimony);
    const Suspicion::Finding finding =
        each.suspicion.finding(record, each.grounds, context.options);
    if (finding == Suspicion::Finding::open) continue;
    each.is_spared = finding == Suspicion::Finding::broken && is_spared(cause, context);
    if (each.is_spared) continue;
    close(each);
    if (finding == Suspicion::Finding::broken) {
      Ruling ruling = eject(*suspect, cause, each.grounds, context);
      ruling.status = each.suspicion.status();
      return ruling;
    }
    record.end_patch();
  }
  return {};
}

// A backup gets no ordinary traffic, so that it serves something like what failed may only mean
// that a run of bad URLs is over. The suspect must go on failing, by turns with the backup's
// successes.
bool Inquiry::must_fail_again(Case& heard, const Lease& witness, const Context& context) {
  const bool is_backup =
      witness.member() < context.members.size() && context.members[witness.member()].backup;
  if (!is_backup || context.members[heard.member].backup ||
      heard.suspicion.names(witness.subject()))
    return false;
  const std::uint32_t in_a_row = heard.backend->record().in_a_row();
  if (heard.when_first_backed_up == 0) heard.when_first_backed_up = in_a_row;
  heard.next_chance = context.now;
  return in_a_row < heard.when_first_backed_up + 2 * context.options.failures;
}

Ruling Inquiry::failed(const Lease& lease, const FailedAttempt& failure, const Context& context) {
  Backend& backend = lease.backend();
  const std::lock_guard lock(mutex_);
  if (lease.spell() != backend.ejection().spell()) return {};
  if (lease.is_trial()) return failed_trial(lease, failure, context);

  const bool is_counted = lease.is_overdue() && backend.last_answer() <= lease.picked_at();
  if (!is_counted) {
    backend.record().add_failure(failure.subject, context.now);
    remember(backend, failure, context.now);
    failing_subjects_.note_failure(failure.subject);
  }
  const Grounds grounds =
      grounds_for_suspicion(backend.record(), failure.cause, context.options, context.now);
  if (grounds == Grounds::none) return {};

  Case* its_case = case_of(backend);
  if (grounds == Grounds::in_a_row && failure.cause == Outcome::connect_failed) {
    if (its_case != nullptr) close(*its_case);
    return eject(backend, failure.cause, grounds, context);
  }
  if (its_case == nullptr) {
    its_case = open_case(lease, grounds);
    if (its_case == nullptr) return {};
    its_case->next_chance = context.now + between_chances;
  } else if (!is_counted) {
    its_case->suspicion.add(failure);
  }
  if (is_counted) its_case->suspicion.amend(failure);
  its_case->updated = context.now;
  its_case->is_spared = is_spared(failure.cause, context);
  its_case->grounds = grounds;
  its_case->strength = static_cast<float>(backend.record().failing());
  return {};
}

Ruling Inquiry::failed_trial(const Lease& lease, const FailedAttempt& failure,
                             const Context& context) {
  Backend& backend = lease.backend();
  Ejection& ejection = backend.ejection();
  backend.record().note_failed_trial(context.now);
  if (lease.picked_at() < ejection.until()) return {};  // a last resort, or a second opinion
  if (failure.cause != Outcome::connect_failed &&
      troubles_peers(backend, failure.subject, context.now)) {
    ejection.hasten_trial(context.now + after_unfair_trial);
    return {};
  }
  return {.ejected = &backend,
          .length = ejection.renew(failure.cause, context.options, lease.picked_at())};
}

bool Inquiry::is_overdue(const Lease& lease, Duration waited, Time now) {
  Backend& backend = lease.backend();
  // Generous, since the slowest answers are the last to be seen.
  if (waited < 6 * slow_subjects_.slowest(lease.subject())) {
    const bool is_trial = lease.is_trial() && lease.picked_at() >= backend.ejection().until();
    if (is_trial && !lease.is_overdue()) backend.ejection().hasten_trial(now);
    return false;
  }
  if (lease.spell() == backend.ejection().spell()) backend.record().note_long_wait(waited, now);
  return was_silent(backend, waited, now);
}

bool Inquiry::counts_abandonment(const Lease& lease, Duration waited, Time now) const {
  const bool silent = was_silent(lease.backend(), waited, now);
  return waited >= (silent ? patience_with_silence : patience) &&
         waited >= 1.5 * slow_subjects_.slowest(lease.subject());
}

Inquiry::Doubt Inquiry::doubt_about(const Backend& backend, const Subject& subject, Time now) {
  if (!has_suspects()) return {};
  const std::lock_guard lock(mutex_);
  Case* const its_case = case_of(backend);
  if (its_case == nullptr || !its_case->suspicion.turns_on(subject)) return {};
  if (now >= its_case->next_chance) {
    its_case->next_chance = now + between_chances;
    return {};
  }
  return {its_case->grounds, its_case->suspicion.cause(), its_case->is_spared};
}

Inquiry::Case* Inquiry::case_of(const Backend& backend) {
  const auto found = std::ranges::find(cases_, &backend, &Case::backend);
  return found == cases_.end() ? nullptr : &*found;
}

// In a free slot, or in that of a suspect that fails less.
Inquiry::Case* Inquiry::open_case(const Lease& lease, Grounds grounds) {
  const Record& record = lease.backend().record();
  Case& slot = *std::ranges::min_element(cases_, {}, &Case::strength);
  if (grounds == Grounds::rate && slot.strength > record.failing()) return nullptr;
  close(slot);
  slot = {.backend = &lease.backend(), .member = lease.member(), .spell = lease.spell()};
  ++open_cases_;

  std::array<const Entry*, Suspicion::most_charges> found{};
  const std::size_t wanted =
      std::min<std::size_t>(found.size(), grounds == Grounds::in_a_row
                                              ? record.in_a_row()
                                              : static_cast<std::size_t>(record.patch().failures));
  std::size_t count = 0;
  for (std::size_t age = 1; age <= std::min(remembered_, latest_.size()) && count < wanted; ++age) {
    const Entry& entry = latest_[(remembered_ - age) % latest_.size()];
    if (entry.backend == slot.backend) found[count++] = &entry;
  }
  while (count > 0) slot.suspicion.add(found[--count]->failure);
  return &slot;
}

void Inquiry::close(Case& closed) {
  if (std::exchange(closed.backend, nullptr) != nullptr) --open_cases_;
  closed.strength = 0;
}

void Inquiry::remember(const Backend& backend, const FailedAttempt& failure, Time now) {
  latest_[remembered_++ % latest_.size()] = {&backend, now, failure};
}

bool Inquiry::troubles_peers(const Backend& backend, const Subject& subject, Time now) const {
  return failing_subjects_.contains(subject) &&
         std::ranges::any_of(latest_, [&](const Entry& entry) {
           return entry.backend != nullptr && entry.backend != &backend &&
                  entry.time > now - lately && entry.failure.cause != Outcome::connect_failed &&
                  entry.failure.subject.is_like(subject, Subject::shape);
         });
}

}  // namespace evenkeel::balancer
