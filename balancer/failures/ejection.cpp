#include "balancer/failures/ejection.hpp"

#include <algorithm>

namespace evenkeel::balancer {

bool Ejection::claim_trial(Time now) {
  Time due = next_trial_.load();
  return now >= due && next_trial_.compare_exchange_strong(due, now + length_.load());
}

void Ejection::hasten_trial(Time latest) {
  next_trial_.store(std::min(next_trial_.load(), latest));
}

Duration Ejection::doubled(const EjectionOptions& options) const {
  return std::max(options.duration, std::min(2 * length_.load(), options.longest));
}

Duration Ejection::begin(Outcome cause, const EjectionOptions& options, Time now) {
  const Duration in_service = now - std::max(until_.load(), recovered_.load());
  is_repeat_.store(length_.load() > Duration::zero() &&
                   in_service < std::max(memory, options.duration));
  const Duration length = is_repeat() ? doubled(options) : options.duration;
  length_.store(length);
  until_.store(now + length);
  next_trial_.store(now + length);
  cause_.store(cause);
  spell_.fetch_or(1);  // last, so that whoever sees the new spell sees its times
  return length;
}

// From the trial's start, so that one that is slow to fail does not put off the next.
Duration Ejection::renew(Outcome cause, const EjectionOptions& options, Time trial_began) {
  const Duration length = doubled(options);
  length_.store(length);
  until_.store(trial_began + length);
  next_trial_.store(std::max(next_trial_.load(), trial_began + length));
  cause_.store(cause);
  return length;
}

bool Ejection::end(Spell spell) {
  return is_ejected(spell) && spell_.compare_exchange_strong(spell, spell + 1);
}

}  // namespace evenkeel::balancer
