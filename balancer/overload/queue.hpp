#pragma once

#include <atomic>
#include <cstdint>
#include <mutex>
#include <optional>

#include "balancer/lease.hpp"
#include "balancer/overload/queue_order.hpp"
#include "balancer/pick_request.hpp"

namespace evenkeel::balancer {

class OverloadDetector;
class Pool;

// A request's place in a queue. It must leave before it is destroyed, and until then its pool and
// all that its request views must stay where they are: other threads pick on its behalf.
class Waiter {
 public:
  Waiter() = default;
  Waiter(const Waiter&) = delete;
  Waiter& operator=(const Waiter&) = delete;
  virtual ~Waiter() = default;

 private:
  friend class Queue;

  // It should poll soon. Called on any thread, with the queue locked.
  virtual void wake() = 0;

  // All guarded by the queue's lock.
  Waiter* older_ = nullptr;
  Waiter* newer_ = nullptr;
  bool is_queued_ = false;
  bool is_woken_ = false;
  const Pool* pool_ = nullptr;
  std::optional<PickRequest> request_;
  Placement placement_;
};

// The requests that wait for a place at one of a pool's backends, from all workers.
//
// Whichever thread frees a place picks for the next waiter and hands it the lease, so a place is
// never idle while someone who could use it sleeps. None is missed, because a waiter is counted
// before its last pick, and a place is freed before the count is read.
class Queue {
 public:
  // A waiter polls at least this often, for the changes that nobody announces.
  static constexpr Duration poll_interval = std::chrono::milliseconds(250);

  explicit Queue(OverloadDetector& overload) : overload_(overload) {}

  std::size_t size() const { return size_.load(); }

  // For a request that has found the pool full. False if the queue is too.
  bool join(Waiter& waiter, const Pool& pool, const PickRequest& request);
  // Nothing while it must go on waiting, which it now does in `pool`. Otherwise it has left the
  // queue: with a lease from the pool that it gave before, or with the reason for none.
  std::optional<Placement> poll(Waiter& waiter, const Pool& pool, Time now);
  // Gives up its place, or the lease that it has not collected.
  void leave(Waiter& waiter);

  void place_freed(const Backend* backend);  // which may be gone
  void offer_room(const Pool& pool, Time now);

 private:
  void serve(const Backend* freed);
  Duration oldest_wait() const { return now_ - oldest_->request_->now; }
  void shed();
  bool try_to_place(Waiter& waiter);
  void unlink(Waiter& waiter);
  void catch_up(const Pool& pool, Time now);
  static void move_to(const Pool& pool, Waiter& waiter);
  static void wake(Waiter& waiter);

  alignas(cache_line) std::atomic<std::size_t> size_{0};
  alignas(cache_line) std::mutex mutex_;
  Waiter* oldest_ = nullptr;
  Waiter* newest_ = nullptr;
  Time now_;  // the latest that it has been told
  Time last_sweep_;
  std::uint64_t generation_ = 0;  // of the newest pool that it has seen
  OverloadDetector& overload_;
  QueueOrder order_;
  Random random_{0};
};

}  // namespace evenkeel::balancer
