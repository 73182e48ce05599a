#include "balancer/failures/ejection_candidate.hpp"

#include <cmath>

namespace evenkeel::balancer {
namespace {

// Each constant names, in quotes, the scene that chose it. docs/failures.md lists the scenes.

// One success for each peer shows that peers do not fail. In a large pool, so many do, and one
// more for every four backends: "outage".
constexpr double clean_successes = 8;
// If they do fail, the candidate's odds of failing must be so many times theirs, and the
// log-likelihood ratio of the two-sample G-test must reach this: "errors".
constexpr double worse_odds = 3;
constexpr double significant = 16;
// After a failure, peers get so many requests, or so long, before the candidate's next: "flaky".
constexpr double shortest_turn = 32;
constexpr Duration longest_turn = std::chrono::seconds(5);

double log_likelihood(double attempts, double failures) {
  const auto term = [&](double count) {
    return count > 0 ? count * std::log(count / attempts) : 0;
  };
  return term(failures) + term(attempts - failures);
}

}  // namespace

void EjectionCandidate::add_failure(const FailedAttempt& failure, Time sent, Time now) {
  failures_.add(failure);
  if (sent >= peers_heard_) own_ = {own_.attempts + 1, own_.failures + 1};
  begin_turn(now);
}

// A peer's failures count once it succeeds again, so that other broken backends hide nothing.
void EjectionCandidate::add_peer_success(const PeerSuccess& success, Time now) {
  peers_are_clean_ = peers_are_clean_ && success.is_clean;
  if (success.sent < began_) return;
  // The first success may end failures from long before, as at a backup.
  const std::uint32_t failed = peers_.attempts > 0 ? success.failures_before : 0;
  peers_heard_ = std::min(peers_heard_, now);
  failures_.note_served(success.fingerprint, success.latency);
  peers_.attempts += failed + 1;
  peers_.failures += failed;
}

EjectionCandidate::Result EjectionCandidate::result(const EjectionOptions& options,
                                                    std::size_t pool_size) const {
  const double served = failures_.served_part();
  const auto size = static_cast<double>(pool_size);
  const double wanted = options.only_in_a_row ? 1 : std::min(size - 1, clean_successes + size / 4);
  if (peers_are_clean_ && served == 1 && peers_.attempts >= wanted) return Result::outlier;
  if (own_.attempts == 0) return Result::undecided;

  // One that fails everything, some of which its peers serve, is not excused by "bad URLs".
  const bool fails_all = own_.failures == own_.attempts && served >= 0.25;
  const double failed = fails_all ? own_.failures : served * own_.failures;
  const double evidence = log_likelihood(own_.attempts, failed) +
                          log_likelihood(peers_.attempts, peers_.failures) -
                          log_likelihood(own_.attempts + peers_.attempts, failed + peers_.failures);
  if (evidence >= significant && looks_worse(failed / own_.attempts)) return Result::outlier;
  const bool is_as_good =
      own_.attempts >= shortest_turn / 2 && !looks_worse(own_.failures / own_.attempts);
  return is_as_good ? Result::no_worse : Result::undecided;
}

bool EjectionCandidate::diverts(const Fingerprint& request, bool may_be_busy, Time now) {
  if (!failures_.has_one_like(request)) return false;
  if (!looks_worse((own_.failures + 1) / (own_.attempts + 2))) return false;
  if ((may_be_busy || peers_.attempts < next_turn_) && now - turn_began_ < longest_turn)
    return true;
  begin_turn(now);
  return false;
}

void EjectionCandidate::begin_turn(Time now) {
  next_turn_ = peers_.attempts + std::max(shortest_turn, peers_.attempts / 4);
  turn_began_ = now;
}

bool EjectionCandidate::looks_worse(double own_rate) const {
  return own_rate * (peers_.attempts - peers_.failures) >=
         worse_odds * (1 - own_rate) * peers_.failures;
}

}  // namespace evenkeel::balancer
