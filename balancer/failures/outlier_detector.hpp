#pragma once

#include <array>
#include <atomic>
#include <mutex>
#include <span>
#include <vector>

#include "balancer/failures/ejection_candidate.hpp"
#include "balancer/failures/slow_paths.hpp"
#include "balancer/lease.hpp"
#include "balancer/member.hpp"

namespace evenkeel::balancer {

// What the result of an attempt has changed.
struct EjectionChange {
  bool restored = false;       // the attempt's backend is back in service
  Backend* ejected = nullptr;  // that backend, or a peer that failed what it served
  Duration length{};
  EjectionReason reason = EjectionReason::none;  // none: a failed half-open probe
  unsigned status = 0;                           // of the last failure, if that was a response
};

// Decides which of a pool's backends are broken: those that fail what their peers serve. Only
// failing to connect needs no comparison. Safe from any thread; while there is no candidate for
// ejection, a success takes no lock.
class OutlierDetector {
 public:
  // The pool in force, which may be newer than the lease.
  struct Context {
    std::span<const Member> members;
    const EjectionOptions& options;
    Time now;
  };

  struct Diversion {
    EjectionReason reason = EjectionReason::none;  // none: the request stays
    Outcome cause = Outcome::success;
    bool is_spared = false;  // by `max_fraction`
  };

  OutlierDetector() { candidates_.reserve(8); }

  // The head of a good response has come.
  void answered(const Lease& lease, Duration latency, Time now);
  EjectionChange succeeded(const Lease& lease, Duration latency, const Context& context);
  EjectionChange failed(const Lease& lease, const FailedAttempt& failure, const Context& context);
  // Notes a long wait. Returns whether it should count as a failure.
  bool is_overdue(const Lease& lease, Duration waited, Time now);
  bool counts_abort(const Lease& lease, Duration waited, Time now) const;

  bool has_candidates() const { return has_candidates_.load(std::memory_order_relaxed); }
  Diversion diversion_from(const Backend& backend, const Fingerprint& request, Time now);

 private:
  struct Candidate {
    const Backend* backend = nullptr;  // which may be gone: compared, never followed
    std::size_t member = 0;
    Ejection::Epoch epoch = 0;
    Time waiting_since;
    Time last_failure;
    Diversion diversion;
    EjectionCandidate comparison;
  };

  // Returns whether the comparison is over.
  bool compare(Candidate& candidate, const Lease& peer, EjectionCandidate::PeerSuccess success,
               const Context& context, EjectionChange& change) const;
  bool may_be_busy(const Candidate& candidate, Time now) const;
  RecentFailures latest_failures_of(const Backend& backend, std::size_t count) const;
  Candidate* candidate_for(const Backend& backend);

  std::atomic<bool> has_candidates_{false};
  SlowPaths slow_paths_;

  alignas(cache_line) std::mutex mutex_;
  std::vector<Candidate> candidates_;
  std::array<std::pair<const Backend*, FailedAttempt>, 256> latest_;  // a ring of the pool's
  std::size_t failure_count_ = 0;
  std::size_t next_compared_ = 0;
  Duration longest_pause_{};  // of the silences that ended in a response after all
  Time paused_at_;
};

}  // namespace evenkeel::balancer
