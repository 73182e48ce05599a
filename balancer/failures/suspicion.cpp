#include "balancer/failures/suspicion.hpp"

#include <cmath>

namespace evenkeel::balancer {
namespace {

constexpr std::uint32_t fewest_long_waits = 3;
constexpr Duration shortest_bad_patch = std::chrono::seconds(3);

// A wait is the backend's doing if a peer answers this many times sooner.
constexpr double sooner = 1.5;
// A few clean answers do not show that peers fail less often than this.
constexpr double least_doubt = 0.03;
// To convict, chance must be as unlikely a cause as it is of `failures` in a row at this rate.
constexpr double chance_rate = 0.15;
// A rate of failure is worse than the peers' if it is so many times theirs.
constexpr double worse = 2.5;
constexpr std::uint32_t testimonies_to_convict = 4;
constexpr std::uint32_t testimonies_to_acquit = 16;

// Kullback and Leibler's: how much each attempt tells a rate of failure from the expected one.
double divergence(double rate, double expected) {
  const auto term = [](double p, double q) { return p > 0 ? p * std::log(p / q) : 0; };
  return term(rate, expected) + term(1 - rate, 1 - expected);
}

}  // namespace

Grounds grounds_for_suspicion(const Record& record, Outcome latest, const EjectionOptions& options,
                              Time now) {
  // Long waits are slow to add up, and each means that the backend answered nothing meanwhile.
  const std::uint32_t long_waits =
      std::max(fewest_long_waits, options.only_in_a_row ? options.failures : 0);
  const std::uint32_t in_a_row = latest == Outcome::abandoned ? long_waits : options.failures;
  if (record.in_a_row() >= in_a_row) return Grounds::in_a_row;
  if (options.only_in_a_row || record.patch_began() > now - shortest_bad_patch)
    return Grounds::none;
  return record.patch().score() >= static_cast<float>(options.failures) ? Grounds::rate
                                                                        : Grounds::none;
}

void Suspicion::add(const FailedAttempt& failure) {
  charges_[added_++ % most_charges] = {failure};
  cause_ = failure.cause;
  status_ = failure.status;
  for (Charge& charge : charges()) charge.width = narrowest_repeat(charge.subject);
}

void Suspicion::amend(const FailedAttempt& failure) {
  cause_ = failure.cause;
  for (Charge& charge : charges()) {
    if (charge.cause != Outcome::abandoned) continue;
    if (!charge.subject.is_like(failure.subject, Subject::url)) continue;
    charge.cause = failure.cause;
    charge.waited = std::max(charge.waited, failure.waited);
  }
}

// What the failures have in common may be their cause.
Subject::Width Suspicion::narrowest_repeat(const Subject& subject) const {
  if (charges().size() == 1) return Subject::shape;
  for (const Subject::Width width : {Subject::url, Subject::shape, Subject::folder}) {
    const auto is_like = [&](const Charge& other) { return other.subject.is_like(subject, width); };
    if (std::ranges::count_if(charges(), is_like) > 1) return width;
  }
  return Subject::anything;
}

bool Suspicion::turns_on(const Subject& subject) const {
  return std::ranges::any_of(charges(), [&](const Charge& charge) {
    return !charge.served_by_peer && charge.subject.is_like(subject, charge.width);
  });
}

bool Suspicion::names(const Subject& subject) const {
  return std::ranges::any_of(charges(), [&](const Charge& charge) {
    return charge.subject.is_like(subject, Subject::url);
  });
}

void Suspicion::hear(const Testimony& testimony) {
  const bool is_prompt = !testimony.witness.keeps_requests_waiting(testimony.now);
  for (Charge& charge : charges()) {
    if (!charge.subject.is_like(testimony.subject, charge.width)) continue;
    const bool does_better = charge.cause != Outcome::abandoned ||
                             (is_prompt && sooner * testimony.latency <= charge.waited);
    charge.served_by_peer = charge.served_by_peer || does_better;
  }
  testimonies_ = std::min(testimonies_ + 1, testimonies_to_acquit);
  peers_failing_ = std::lerp(peers_failing_, testimony.witness.failing(), 1.0 / testimonies_);
}

Suspicion::Finding Suspicion::finding(const Record& suspect, Grounds grounds,
                                      const EjectionOptions& options) const {
  const Record::Patch patch = suspect.patch();
  const auto served = std::ranges::count(charges(), true, &Charge::served_by_peer);
  // Failures that are not among the charges, though there is room, are not proven.
  const std::size_t known = grounds == Grounds::in_a_row ? suspect.in_a_row() : charges().size();
  const double proven =
      static_cast<double>(served) / static_cast<double>(std::clamp<std::size_t>(
                                        std::max(known, charges().size()), 1, most_charges));
  const double expected = std::min(peers_failing_ + least_doubt, 1 - least_doubt);
  const double enough = -std::log(chance_rate) * options.failures;
  if (grounds == Grounds::in_a_row) {
    const double evidence = proven * suspect.in_a_row() * divergence(1, expected);
    return evidence >= enough ? Finding::broken : Finding::open;
  }

  // A patch remembers longer than `failing`, by which the peers are measured.
  const double remembered = suspect.is_on_probation() ? 1 : 2 * suspect.failing();
  const double rate = std::min<double>(patch.failures / std::max(1.0F, patch.attempts), remembered);
  if (rate < worse * expected) {
    return testimonies_ == testimonies_to_acquit ? Finding::no_worse : Finding::open;
  }
  const bool is_clear = testimonies_ >= testimonies_to_convict &&
                        proven * rate >= worse * expected &&
                        patch.attempts * divergence(proven * rate, expected) >= enough;
  return is_clear ? Finding::broken : Finding::open;
}

}  // namespace evenkeel::balancer
