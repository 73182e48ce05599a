#include "balancer/overload/auto_limit.hpp"

#include <algorithm>
#include <cmath>

namespace evenkeel::balancer {
namespace {

// So that a round outlasts a hiccup, and most attempts at a busy backend take no lock.
constexpr Duration between_samples = std::chrono::milliseconds(2);
constexpr double highest_limit = 1'000'000;

}  // namespace

AutoLimit::Ticket AutoLimit::note_sent(std::uint32_t concurrency, Time now) {
  if (now < next_sample_.load(std::memory_order_relaxed)) return 0;
  const std::lock_guard lock(mutex_);
  // All of the first few, which find the backend emptiest.
  const bool is_first = first_ticket_ == 1;
  const std::optional<std::size_t> index = round_.add(concurrency, now);
  if (!is_first || index >= Round::fewest_samples || !index) {
    next_sample_.store(now + between_samples, std::memory_order_relaxed);
  }
  return index ? first_ticket_ + static_cast<Ticket>(*index) : 0;
}

bool AutoLimit::settle(Ticket ticket, Round::Fate fate, Duration waited, Start& start, Time now) {
  const std::lock_guard lock(mutex_);
  if (is_current(ticket))
    round_.settle(ticket - first_ticket_, search_.weigh(fate, waited), waited);
  const std::optional<Round::Reading> reading = round_.next_reading(now);
  if (!reading) return false;
  if (reading->samples < Round::fewest_samples) {
    if (reading->is_last) begin_round();
    return false;
  }
  const std::uint32_t before = value(start);
  if (!search_.is_conclusive(*reading, before)) return false;

  const bool is_first_limit = limit_.load() == 0;
  const double wanted = search_.next(*reading, is_first_limit ? before : exact_limit_);
  begin_round();
  if (is_first_limit && wanted >= before && reading->concurrency < before / 2.0) {
    shown_.store(std::max(shown_.load(), 2 * reading->peak_concurrency));
    return value(start) > before;
  }
  exact_limit_ = std::clamp(wanted, 1.0, highest_limit);
  const auto after = static_cast<std::uint32_t>(std::lround(exact_limit_));
  limit_.store(after);
  // One that hangs says nothing of the others.
  if (is_first_limit && after < before && !reading->is_deserted) {
    start.store(std::min(start.load(), 2 * after + 4));
  }
  return after > before;
}

void AutoLimit::withdraw(Ticket ticket) {
  const std::lock_guard lock(mutex_);
  if (is_current(ticket)) round_.settle(ticket - first_ticket_, Round::Fate::withdrawn, {});
}

void AutoLimit::forget() {
  const std::lock_guard lock(mutex_);
  search_ = {};
  limit_.store(0);
  shown_.store(0);
  begin_round();
}

void AutoLimit::begin_round() {
  round_.clear();
  first_ticket_ += Round::most_samples;
}

}  // namespace evenkeel::balancer
