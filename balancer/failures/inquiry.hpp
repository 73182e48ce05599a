#pragma once

#include <array>
#include <atomic>
#include <mutex>
#include <optional>
#include <span>

#include "balancer/failures/failing_subjects.hpp"
#include "balancer/failures/slow_subjects.hpp"
#include "balancer/failures/suspicion.hpp"
#include "balancer/lease.hpp"
#include "balancer/member.hpp"

namespace evenkeel::balancer {

// What the result of an attempt has changed.
struct Ruling {
  bool restored = false;       // the attempt's backend is back in service
  Backend* ejected = nullptr;  // that backend, or a peer that it has shown up
  Duration length{};
  Grounds grounds = Grounds::none;  // none: a failed trial
  unsigned status = 0;              // of the last failure, if that was a response
};

// Decides which of a pool's backends are broken: those that fail what their peers serve.
//
// Failures make a backend a suspect, and a peer's good answers to the same requests eject it. So
// that such answers come, those requests pass the suspect over. Only failing to connect needs no
// witness. Safe from any thread; while nobody is suspected, a success takes no lock.
class Inquiry {
 public:
  // The pool in force, which may be newer than the lease.
  struct Context {
    std::span<const Member> members;
    const EjectionOptions& options;
    Time now;
  };

  struct Doubt {
    Grounds grounds = Grounds::none;
    Outcome cause = Outcome::success;
    bool is_spared = false;  // by `max_fraction`
  };

  // The head of a good response has come.
  void answered(const Lease& lease, Duration latency);
  Ruling succeeded(const Lease& lease, Duration latency, const Context& context);
  Ruling failed(const Lease& lease, const FailedAttempt& failure, const Context& context);
  // Notes a long wait. Returns whether it should count as a failure.
  bool is_overdue(const Lease& lease, Duration waited, Time now);
  bool counts_abandonment(const Lease& lease, Duration waited, Time now) const;

  bool has_suspects() const { return open_cases_.load(std::memory_order_relaxed) > 0; }
  // Why a request should rather go to one of the backend's peers, if it should.
  Doubt doubt_about(const Backend& backend, const Subject& subject, Time now);

 private:
  // These point at backends that may be gone, so they are compared and never followed.
  struct Entry {
    const Backend* backend = nullptr;
    Time time;
    FailedAttempt failure;
  };
  struct Case {
    const Backend* backend = nullptr;  // null: the slot is free
    std::size_t member = 0;
    Ejection::Spell spell = 0;
    Time updated;
    Time next_chance;                        // for the suspect to show that it has mended
    std::uint32_t when_first_backed_up = 0;  // its failures in a row
    Grounds grounds = Grounds::none;
    float strength = 0;
    bool is_spared = false;
    Suspicion suspicion;
  };

  Ruling failed_trial(const Lease& lease, const FailedAttempt& failure, const Context& context);
  Ruling hear(const Lease& lease, const Testimony& testimony, const Context& context);
  static bool must_fail_again(Case& heard, const Lease& witness, const Context& context);
  Case* case_of(const Backend& backend);
  Case* open_case(const Lease& lease, Grounds grounds);
  void close(Case& closed);
  void remember(const Backend& backend, const FailedAttempt& failure, Time now);
  bool troubles_peers(const Backend& backend, const Subject& subject, Time now) const;

  std::atomic<std::uint32_t> open_cases_{0};
  SlowSubjects slow_subjects_;
  FailingSubjects failing_subjects_;

  alignas(cache_line) std::mutex mutex_;
  std::array<Case, 8> cases_;
  std::array<Entry, 128> latest_;  // a ring of the pool's failures
  std::size_t remembered_ = 0;
};

}  // namespace evenkeel::balancer
