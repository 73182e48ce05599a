#pragma once

#include <atomic>
#include <cstdint>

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

enum class EjectionReason : std::uint8_t { none, in_a_row, error_rate };

// Whether one backend is ejected, and until when. A half-open probe then decides.
//
// Its life is a sequence of numbered epochs: even ones in service, odd ones ejected. A lease
// remembers the epoch it was picked in, and its result counts only while that epoch lasts.
// `begin` and `renew` are called by one thread at a time; everything else is safe from any.
class Ejection {
 public:
  using Epoch = std::uint32_t;

  // So long a time in service forgets earlier ejections.
  static constexpr Duration memory = std::chrono::minutes(5);

  static bool is_ejected(Epoch epoch) { return epoch % 2 == 1; }

  Epoch epoch() const { return epoch_.load(); }
  Outcome cause() const { return cause_.load(); }
  EjectionReason reason() const { return reason_.load(); }
  Time until() const { return until_.load(); }
  bool is_repeat() const { return is_repeat_.load(); }

  bool probe_due(Time now) const { return now >= next_probe_.load(); }
  // True for one caller. A probe that never reports is due again after the ejection's length.
  bool claim_probe(Time now);
  void hasten_probe(Time latest);

  // Each returns the ejection's length.
  Duration begin(Outcome cause, EjectionReason reason, const EjectionOptions& options, Time now);
  Duration renew(Outcome cause, const EjectionOptions& options, Time probe_began);

  // True for the one caller that ends the given epoch of ejection.
  bool end(Epoch epoch);
  void note_recovery(Time now) { recovered_.store(now); }

 private:
  Duration doubled(const EjectionOptions& options) const;

  std::atomic<Epoch> epoch_{0};
  std::atomic<Outcome> cause_{Outcome::success};
  std::atomic<EjectionReason> reason_{EjectionReason::none};
  std::atomic<bool> is_repeat_{false};
  std::atomic<Time> next_probe_{};
  std::atomic<Time> until_{};
  std::atomic<Time> recovered_{};
  std::atomic<Duration> length_{};  // zero before the first ejection
};

}  // namespace evenkeel::balancer
