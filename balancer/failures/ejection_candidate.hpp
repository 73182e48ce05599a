#pragma once

#include <cstdint>

#include "balancer/failures/recent_failures.hpp"

namespace evenkeel::balancer {

// The comparison of a failing backend with its peers. While it looks worse, requests like those
// that it fails are diverted to them, which both spares the clients and gathers the evidence.
class EjectionCandidate {
 public:
  enum class Result : std::uint8_t { undecided, outlier, no_worse };

  struct PeerSuccess {
    Fingerprint fingerprint;
    Duration latency;
    std::uint32_t failures_before;  // in a row, at that peer
    bool is_clean;                  // the peer has not failed lately
    Time sent;
  };

  EjectionCandidate(const RecentFailures& failures, Time now) : failures_(failures), began_(now) {
    begin_turn(now);
  }

  RecentFailures& failures() { return failures_; }
  const RecentFailures& failures() const { return failures_; }

  void add_failure(const FailedAttempt& failure, Time sent, Time now);
  void add_success(Time sent) { own_.attempts += sent >= peers_heard_ ? 1 : 0; }
  void add_peer_success(const PeerSuccess& success, Time now);
  Result result(const EjectionOptions& options, std::size_t pool_size) const;
  // It may instead let this one request through, to see whether the backend has mended.
  bool diverts(const Fingerprint& request, bool may_be_busy, Time now);

 private:
  struct Tally {
    double attempts = 0;
    double failures = 0;
  };

  void begin_turn(Time now);
  bool looks_worse(double own_rate) const;

  RecentFailures failures_;
  // The peers' attempts count if they were sent after the comparison began, and the candidate's if
  // they were sent after a peer's success. So an "outage" of all shows nothing as it begins or
  // ends.
  Time began_;
  Time peers_heard_ = Time::max();
  Tally own_;
  Tally peers_;
  bool peers_are_clean_ = true;
  double next_turn_ = 0;  // in attempts at the peers
  Time turn_began_;
};

}  // namespace evenkeel::balancer
