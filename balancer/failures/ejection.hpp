#pragma once

#include <atomic>
#include <cstdint>
#include <optional>

#include "balancer/options.hpp"
#include "balancer/time.hpp"

namespace evenkeel::balancer {

// How an attempt at a backend ended.
enum class Outcome : std::uint8_t {
  success,
  connect_failed,
  reset,
  timeout,
  server_error,  // a status says so
  malformed,
  abandoned,  // its client gave up, or it has waited long and still does
};

// Whether one backend is ejected, and until when.
//
// Its life is a sequence of numbered spells: even ones in service, odd ones ejected. A lease
// remembers the spell it was picked in, and its result counts only while that spell lasts.
// `begin` and `renew` are called by one thread at a time; everything else is safe from any.
class Ejection {
 public:
  using Spell = std::uint32_t;

  // So long a time in service forgets earlier ejections.
  static constexpr Duration memory = std::chrono::minutes(5);

  static bool is_ejected(Spell spell) { return spell % 2 == 1; }

  Spell spell() const { return spell_.load(); }
  Outcome cause() const { return cause_.load(); }
  Time until() const { return until_.load(); }
  bool is_repeat() const { return is_repeat_.load(); }

  bool trial_due(Time now) const { return now >= next_trial_.load(); }
  // True for one caller. A trial that never reports is due again after the ejection's length.
  bool claim_trial(Time now);
  void hasten_trial(Time latest);

  // Each returns the ejection's length.
  Duration begin(Outcome cause, const EjectionOptions& options, Time now);
  Duration renew(Outcome cause, const EjectionOptions& options, Time trial_began);

  // True for the one caller that ends the given spell of ejection.
  bool end(Spell spell);
  void note_recovery(Time now) { recovered_.store(now); }

 private:
  Duration doubled(const EjectionOptions& options) const;

  std::atomic<Spell> spell_{0};
  std::atomic<Outcome> cause_{Outcome::success};
  std::atomic<bool> is_repeat_{false};
  std::atomic<Time> next_trial_{};
  std::atomic<Time> until_{};
  std::atomic<Time> recovered_{};
  std::atomic<Duration> length_{};  // zero before the first ejection
};

}  // namespace evenkeel::balancer
