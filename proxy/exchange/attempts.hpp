#pragma once

#include <memory>
#include <optional>

#include "proxy/exchange/admission.hpp"
#include "proxy/exchange/attempt.hpp"
#include "proxy/exchange/downstream.hpp"
#include "proxy/exchange/filter_chain.hpp"
#include "proxy/exchange/outcome.hpp"

namespace evenkeel::proxy {

// The search for a backend that answers: the wait for a lease, the attempt, its hedge, and the
// attempts that follow a failure. It ends with the response's head.
//
// Each step leaves an attempt to drive, a wait, or else error().
class Attempts : public io::Recycled {
 public:
  // What the attempts are for. It outlives them.
  struct Scope {
    WorkerState& worker;
    io::Task& exchange;
    DownstreamConnection& connection;
    const RequestContext& context;
    RequestFilters& filters;
    RequestOutcome& outcome;
    upstream::OutgoingRequest& request;
    const config::BackendTimeouts& timeouts;
  };

  explicit Attempts(const Scope& scope);
  ~Attempts();

  void begin();
  bool is_queued() const { return is_queued_; }
  std::optional<Error> error() const { return error_; }
  // The earlier of those under way, and its hedge. Either may be null.
  Attempt* first() const { return first_.get(); }
  Attempt* second() const { return second_.get(); }

  // After a wake or an alarm: takes a place that has come free, or begins the hedge.
  void advance();
  Time next_alarm() const;

  // Goes on connecting. Returns whether the attempt has now connected; if not, it may be gone.
  bool connect(Attempt& attempt);
  void redial(Attempt& attempt) { open(attempt, upstream::ReusePolicy::any); }
  void connect_timed_out(Attempt& attempt);
  // The attempt is gone after this, or has begun again.
  void failed(Attempt& attempt, UpstreamError cause, std::string_view why);
  // Whether the status is one to try elsewhere, and that has been done. The attempt is gone if so.
  bool retries_status(Attempt& attempt, unsigned status);
  bool could_repeat(const Attempt& attempt) const;
  // The client has heard from this attempt, so no other can take its place.
  void commit_to(Attempt& attempt);
  std::unique_ptr<Attempt> take_winner(Attempt& attempt);
  void cancel_all();

 private:
  Time now() const { return scope_.worker.loop.now(); }
  balancer::PickRequest pick_request(const upstream::Pool* pool) const;
  std::shared_ptr<const upstream::Pool> pool_in_force(const Attempt& attempt) const;
  metrics::PoolCounters& counters_of(const upstream::Pool& pool) const;
  RetryPolicy::Request retry_state_of(const Attempt& attempt) const;

  void follow(Admission::Answer answer);
  std::unique_ptr<Attempt> start(Grant grant);
  void open(Attempt& attempt, upstream::ReusePolicy reuse);
  void plan_hedge();
  void hedge();
  Grant grant_elsewhere(Attempt& attempt, UpstreamError::Reach reach);
  void replace(Attempt& attempt, Grant grant);
  void wait_for_descriptor(Attempt& attempt);
  void give_up(Attempt& attempt);
  void drop(Attempt& attempt);

  Scope scope_;
  RetryPolicy retries_;
  Admission admission_;  // ends first: while it waits, other workers read the keys and retries_
  balancer::Fingerprint fingerprint_;
  std::unique_ptr<Attempt> first_;
  std::unique_ptr<Attempt> second_;
  Time hedge_at_ = Time::max();
  std::optional<Error> error_;
  Error last_error_ = Error::no_backend;
  std::uint8_t descriptor_waits_ = 0;
  bool is_queued_ = false;
  bool is_committed_ = false;
};

}  // namespace evenkeel::proxy
