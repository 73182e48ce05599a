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

// Gets one exchange its leases, at once or after a wait in the pool's queue.
class Admission {
 public:
  enum class Answer : std::uint8_t { granted, waiting, no_backend, overloaded };

  // `exchange` is woken when a wait may have ended.
  Admission(WorkerState& worker, io::Task& exchange);
  Admission(const Admission&) = delete;
  ~Admission();

  // While it waits, what the request views must stay as it is: other workers pick on its behalf.
  Answer ask(std::shared_ptr<const upstream::Pool> pool, const balancer::PickRequest& request);
  // While waiting: whenever the exchange is woken, and at deadline().
  Answer poll();
  Time deadline() const;
  Grant take() { return std::move(grant_); }
  // The exchange wants no lease after all. It may be called at any time.
  void withdraw();

  // A lease only if one is free now: for a request whose first backend is still at hand.
  static Grant at_once(std::shared_ptr<const upstream::Pool> pool,
                       const balancer::PickRequest& request) {
    return {pool->balancer.pick(request), std::move(pool)};
  }

  // Asked once for each request that could be hedged, in a pool with `hedge`.
  static std::optional<Duration> hedge_delay(const upstream::Pool& pool, Time /*now*/) {
    return pool.balancer.hedge_delay();
  }
  // An empty lease if there is no budget, no room, or a queue.
  static Grant for_hedge(std::shared_ptr<const upstream::Pool> pool,
                         const balancer::PickRequest& request) {
    return {pool->balancer.pick_hedge(request), std::move(pool)};
  }

 private:
  class Wait;

  Answer end_wait(Answer answer);
  Answer refuse();
  metrics::PoolCounters& counters() const { return (*grant_.pool->counters)[worker_.index]; }

  WorkerState& worker_;
  io::Task& exchange_;
  Grant grant_;
  std::unique_ptr<Wait> wait_;
};

}  // namespace evenkeel::proxy
