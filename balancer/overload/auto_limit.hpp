#pragma once

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <mutex>

#include "balancer/overload/limit_search.hpp"
#include "balancer/overload/round.hpp"

namespace evenkeel::balancer {

// A backend's `max_in_flight: auto`: samples its attempts in rounds, and lets a search move the
// limit after each. Safe from any thread; an attempt that is not sampled takes no lock.
class AutoLimit {
 public:
  // Until a backend has shown congestion, nothing is held back from it.
  static constexpr std::uint32_t generous = 1024;

  // What the backends of a pool share: the limit of those that have found none of their own. It
  // falls as soon as one is congested, or the others would get all that it no longer takes.
  using Start = std::atomic<std::uint32_t>;
  // Names a sampled attempt. Zero: it is not one.
  using Ticket = std::uint32_t;

  std::uint32_t value(const Start& start) const {
    const std::uint32_t learnt = limit_.load();
    return learnt != 0 ? learnt : std::max(start.load(), shown_.load());
  }

  Ticket note_sent(std::uint32_t concurrency, Time now);
  // Returns whether the limit has grown. Only the first word on a ticket counts.
  bool settle(Ticket ticket, Round::Fate fate, Duration waited, Start& start, Time now);
  void withdraw(Ticket ticket);
  void forget();

 private:
  bool is_current(Ticket ticket) const { return ticket - first_ticket_ < Round::most_samples; }
  void begin_round();

  std::atomic<std::uint32_t> limit_{0};  // zero: it has none of its own
  std::atomic<std::uint32_t> shown_{0};  // until then: what it has shown that it can be given
  std::atomic<Time> next_sample_{Time::min()};
  std::mutex mutex_;
  Ticket first_ticket_ = 1;  // of this round
  double exact_limit_ = 0;
  Round round_;
  LimitSearch search_;
};

}  // namespace evenkeel::balancer
