#include "balancer/failures/ejection.hpp"

#include <algorithm>

namespace evenkeel::balancer {

bool Ejection::claim_probe(Time now) {
  Time due = next_probe_.load();
  return now >= due && next_probe_.compare_exchange_strong(due, now + length_.load());
}

void Ejection::hasten_probe(Time latest) {
  next_probe_.store(std::min(next_probe_.load(), latest));
}

Duration Ejection::doubled(const EjectionOptions& options) const {
  return std::max(options.duration, std::min(2 * length_.load(), options.longest));
}

Duration Ejection::begin(Outcome cause, EjectionReason reason, const EjectionOptions& options,
                         Time now) {
  const Duration in_service = now - std::max(until_.load(), recovered_.load());
  is_repeat_.store(length_.load() > Duration::zero() &&
                   in_service < std::max(memory, options.duration));
  const Duration length = is_repeat() ? doubled(options) : options.duration;
  length_.store(length);
  until_.store(now + length);
  next_probe_.store(now + length);
  cause_.store(cause);
  reason_.store(reason);
  epoch_.fetch_or(1);  // last, so that whoever sees the new epoch sees its times
  return length;
}

// From the probe's start, so that one that is slow to fail does not put off the next.
Duration Ejection::renew(Outcome cause, const EjectionOptions& options, Time probe_began) {
  const Duration length = doubled(options);
  length_.store(length);
  until_.store(probe_began + length);
  next_probe_.store(std::max(next_probe_.load(), probe_began + length));
  cause_.store(cause);
  return length;
}

bool Ejection::end(Epoch epoch) {
  return is_ejected(epoch) && epoch_.compare_exchange_strong(epoch, epoch + 1);
}

}  // namespace evenkeel::balancer
