#include "balancer/pool.hpp"
#include "balancer/strategies/strategy.hpp"

namespace evenkeel::balancer {
namespace {

// With few attempts under way, a spell without an answer is mere chance.
Round::Fate fate_of_unanswered(const Lease& lease, Duration waited, Time now) {
  const bool is_silent =
      lease.concurrency() >= 8 && lease.backend().last_answer() < now - waited / 2;
  return is_silent ? Round::Fate::deserted : Round::Fate::given_up;
}

}  // namespace

void Pool::observe_latency(const Lease& lease, Duration latency, Time now) const {
  lease.backend().last_answer_.store(now, std::memory_order_relaxed);
  state_->inquiry_.answered(lease, latency);
  teach_strategy(lease, Outcome::success, latency, now);
  measure(lease, Round::Fate::answered, latency, now);
}

Ruling Pool::succeeded(const Lease& lease, Duration latency, Time now) const {
  if (!options_.ejection) {
    lease.backend().end_ejection();  // one left over from before a reload
    return {};
  }
  const Ruling ruling =
      state_->inquiry_.succeeded(lease, latency, {members_, *options_.ejection, now});
  if (ruling.restored || ruling.ejected != nullptr) offer_room(now);
  return ruling;
}

Ruling Pool::failed(const Lease& lease, Outcome cause, Duration waited, Time now,
                    unsigned status) const {
  measure(lease,
          cause == Outcome::timeout ? fate_of_unanswered(lease, waited, now) : Round::Fate::failed,
          waited, now);
  const Ruling ruling = blame(lease, cause, waited, now, status);
  if (cause == Outcome::server_error || cause == Outcome::malformed) {
    lease.backend().last_answer_.store(now, std::memory_order_relaxed);
  }
  return ruling;
}

Ruling Pool::abandoned(const Lease& lease, Duration waited, Time now) const {
  // The attempt may have gone on for a while, and an answer would have been measured.
  const Duration unanswered = std::max(waited, now - lease.picked_at());
  measure(lease, fate_of_unanswered(lease, unanswered, now), unanswered, now);
  if (!state_->inquiry_.counts_abandonment(lease, waited, now)) return {};
  return blame(lease, Outcome::abandoned, waited, now);
}

Ruling Pool::still_waiting(Lease& lease, Duration waited, Time now) const {
  // One that came just before its backend mended was never overdue, but it has company.
  std::atomic<std::uint32_t>& stuck = lease.backend().stuck_;
  const bool is_stuck = waited >= 4 * long_wait && (lease.is_overdue() || stuck.load() > 0);
  if (is_stuck && !std::exchange(lease.terms_.is_stuck, true)) ++stuck;
  if (!state_->inquiry_.is_overdue(lease, waited, now)) return {};
  const Ruling ruling = blame(lease, Outcome::abandoned, waited, now);
  lease.terms_.is_overdue = true;
  return ruling;
}

// It has not failed, but it was at least this slow.
void Pool::outrun(const Lease& lease, Duration waited, Time now) const {
  if (const auto delay = hedge_delay(); !delay || waited < *delay) return;
  teach_strategy(lease, Outcome::success, waited, now);
  measure(lease, Round::Fate::given_up, waited, now);
}

Ruling Pool::blame(const Lease& lease, Outcome cause, Duration waited, Time now,
                   unsigned status) const {
  if (!lease.terms_.is_stuck) teach_strategy(lease, cause, waited, now);  // old news
  if (!options_.ejection) {
    lease.backend().end_ejection();
    return {};
  }
  const Ruling ruling = state_->inquiry_.failed(lease, {lease.subject(), cause, waited, status},
                                                {members_, *options_.ejection, now});
  if (ruling.ejected != nullptr) offer_room(now);  // those that wait for it may now go elsewhere
  return ruling;
}

void Pool::teach_strategy(const Lease& lease, Outcome outcome, Duration waited, Time now) const {
  if (tiers_.empty() || lease.backend().ejected()) return;
  // What a strategy learns is kept with the backend, so any tier's will do.
  tiers_.front().strategy->observe(lease.backend(), outcome, waited, now);
}

void Pool::measure(const Lease& lease, Round::Fate fate, Duration waited, Time now) const {
  if (options_.hedge && !options_.hedge->after && fate != Round::Fate::failed) {
    state_->hedging_.observe(waited, fate == Round::Fate::answered);
  }
  const AutoLimit::Ticket ticket = lease.terms_.ticket;
  if (ticket == 0) return;
  if (lease.backend().auto_limit_->settle(ticket, fate, waited, state_->auto_limit_start_, now)) {
    offer_room(now);
  }
}

}  // namespace evenkeel::balancer
