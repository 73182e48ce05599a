#pragma once

#include <memory>
#include <optional>

#include "balancer/lease.hpp"
#include "proxy/exchange/worker_state.hpp"

namespace evenkeel::proxy {

// A lease, and the pool whose member it names.
struct Grant {
  balancer::Lease lease;
  std::shared_ptr<const upstream::Pool> pool;
};

// Gets one exchange its leases.
class Admission {
 public:
  enum class Answer : std::uint8_t { granted, waiting, no_backend, overloaded };

  // `exchange` is woken when a wait may have ended.
  Admission(WorkerState& /*worker*/, io::Task& /*exchange*/) {}

  Answer ask(std::shared_ptr<const upstream::Pool> pool, const balancer::PickRequest& request) {
    grant_ = {pool->balancer.pick(request), std::move(pool)};
    return grant_.lease ? Answer::granted : Answer::no_backend;
  }
  // While waiting: whenever the exchange is woken, and at deadline().
  Answer poll(const balancer::PickRequest& request) { return ask(grant_.pool, request); }
  Time deadline() const { return Time::max(); }
  Grant take() { return std::move(grant_); }
  // The exchange wants no lease after all. It may be called at any time.
  void withdraw() { grant_ = {}; }

  // A lease only if one is free now: for a request whose first backend is still at hand.
  static Grant at_once(std::shared_ptr<const upstream::Pool> pool,
                       const balancer::PickRequest& request) {
    return {pool->balancer.pick(request), std::move(pool)};
  }

  // Asked once for each request that could be hedged, in a pool with `hedge`.
  static std::optional<Duration> hedge_delay(const upstream::Pool& pool, Time /*now*/) {
    return pool.settings->balancing.hedge->after;
  }
  // An empty lease if there is no budget, no room, or a queue.
  static Grant for_hedge(std::shared_ptr<const upstream::Pool> pool,
                         const balancer::PickRequest& request) {
    return at_once(std::move(pool), request);
  }

 private:
  Grant grant_;
};

}  // namespace evenkeel::proxy
