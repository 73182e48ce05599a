#include "balancer/overload/queue.hpp"

#include <algorithm>

#include "balancer/pool.hpp"

namespace evenkeel::balancer {

bool Queue::join(Waiter& waiter, const Pool& pool, const PickRequest& request) {
  const std::uint32_t room = pool.options().queue.size;
  if (size() >= room) return false;  // a refusal takes no lock
  const std::lock_guard lock(mutex_);
  if (size() >= room) return false;
  catch_up(pool, request.now);

  waiter.pool_ = &pool;
  waiter.request_.emplace(request);
  waiter.is_woken_ = false;
  waiter.is_queued_ = true;
  waiter.older_ = std::exchange(newest_, &waiter);
  waiter.newer_ = nullptr;
  (waiter.older_ != nullptr ? waiter.older_->newer_ : oldest_) = &waiter;
  order_.note_join(++size_, now_);
  try_to_place(waiter);
  shed();
  return true;
}

std::optional<Placement> Queue::poll(Waiter& waiter, const Pool& pool, Time now) {
  pool.update_auto_limits(now);
  const std::lock_guard lock(mutex_);
  catch_up(pool, now);
  if (!waiter.is_queued_) return std::move(waiter.placement_);

  const bool has_moved = waiter.pool_ != &pool;
  if (has_moved) move_to(pool, waiter);
  if (has_moved || now_ - last_sweep_ >= poll_interval / 2) {
    last_sweep_ = now_;
    waiter.is_woken_ = false;
    serve(nullptr);
  }
  if (waiter.is_queued_) waiter.is_woken_ = false;
  return std::nullopt;
}

void Queue::move_to(const Pool& pool, Waiter& waiter) {
  const Pool& earlier = *std::exchange(waiter.pool_, &pool);
  waiter.placement_ = {};
  std::optional<std::uint32_t>& held = waiter.request_->held;
  if (!held) return;
  const auto members = pool.members();
  const auto found = std::ranges::find(members, earlier.members()[*held].backend, &Member::backend);
  held.reset();
  if (found != members.end()) held = static_cast<std::uint32_t>(found - members.begin());
}

void Queue::leave(Waiter& waiter) {
  Lease uncollected;  // destroyed after the lock, since it passes its place on
  const std::lock_guard lock(mutex_);
  if (waiter.is_queued_) {
    order_.note_loss(now_);
    overload_.note_queue_loss();
    unlink(waiter);
  }
  uncollected = std::move(waiter.placement_.lease);
}

void Queue::place_freed(const Backend* backend) {
  if (size() == 0) return;
  const std::lock_guard lock(mutex_);
  serve(backend);
}

void Queue::offer_room(const Pool& pool, Time now) {
  if (size() == 0) return;
  const std::lock_guard lock(mutex_);
  catch_up(pool, now);
  serve(nullptr);
}

void Queue::catch_up(const Pool& pool, Time now) {
  now_ = std::max(now_, now);
  if (pool.generation() < generation_) return;
  generation_ = pool.generation();
  QueueOptions options = pool.options().queue;
  // Until requests are lost, each waits no longer than it would have inside a backend.
  if (pool.has_auto_limits_ && overload_.state() != OverloadDetector::State::shedding) {
    options.order = QueueOptions::Order::fifo;
  }
  order_.set(options);
}

// Until the freed place is taken, or a waiter that would take any place finds none.
void Queue::serve(const Backend* freed) {
  const bool newest_first = oldest_ != nullptr && order_.is_newest_first(oldest_wait(), now_);
  for (Waiter* next = newest_first ? newest_ : oldest_; next != nullptr;) {
    Waiter& waiter = *std::exchange(next, newest_first ? next->older_ : next->newer_);
    const Placement& placement = waiter.placement_;
    if (waiter.pool_->generation() < generation_) {
      wake(waiter);  // its pool may name backends that have been removed
    } else if (freed != nullptr && placement.awaited != nullptr && placement.awaited != freed) {
      continue;
    } else if (try_to_place(waiter)) {
      if (placement.lease && &placement.lease.backend() == freed) return;
    } else if (!placement.is_particular || (freed != nullptr && placement.awaited == freed)) {
      return;
    }
  }
}

void Queue::shed() {
  while (oldest_ != nullptr && order_.sheds(oldest_wait(), size())) {
    Waiter& waiter = *oldest_;
    waiter.placement_ = {.is_full = true};
    order_.note_loss(now_);
    overload_.note_queue_loss();
    unlink(waiter);
    wake(waiter);
  }
}

bool Queue::try_to_place(Waiter& waiter) {
  const PickRequest& asked = *waiter.request_;
  waiter.placement_ = waiter.pool_->place({.random = random_,
                                           .now = now_,
                                           .key = asked.key,
                                           .sticky = asked.sticky,
                                           .tried = asked.tried,
                                           .fingerprint = asked.fingerprint,
                                           .held = asked.held});
  if (waiter.placement_.is_full) return false;
  if (&waiter == oldest_) order_.note_oldest_served();
  unlink(waiter);
  wake(waiter);
  return true;
}

void Queue::unlink(Waiter& waiter) {
  (waiter.older_ != nullptr ? waiter.older_->newer_ : oldest_) = waiter.newer_;
  (waiter.newer_ != nullptr ? waiter.newer_->older_ : newest_) = waiter.older_;
  waiter.is_queued_ = false;
  --size_;
}

void Queue::wake(Waiter& waiter) {
  if (!std::exchange(waiter.is_woken_, true)) waiter.wake();
}

}  // namespace evenkeel::balancer
