#include "balancer/lease.hpp"

#include "balancer/pool_state.hpp"

namespace evenkeel::balancer {

Lease::Lease(Backend& backend, Load bounds, Terms terms) : terms_(terms) {
  terms_.epoch = backend.ejection_.epoch();
  for (std::uint64_t word = backend.load_.load(); Load::of(word).is_below(bounds);) {
    if (backend.load_.compare_exchange_weak(word, word + Load{1, 1}.word())) {
      backend_ = &backend;
      terms_.concurrency = Load::of(word).unanswered + 1;
      return;
    }
  }
}

void Lease::became_stream() {
  if (!std::exchange(terms_.is_stream, true)) give_back({0, 1});
}

void Lease::release() { give_back({1, terms_.is_stream ? 0U : 1U}); }

void Lease::give_back(Load load) {
  if (std::exchange(terms_.is_stuck, false)) --backend_->stuck_;
  backend_->load_ -= load.word();
  if (!state_) return;
  if (terms_.is_counted) state_->strategy_memory_.leases -= load.all;
  if (terms_.tells_of_end) state_->strategy_memory_.ended_leases->add(terms_.member);
  state_->queue_.place_freed(backend_);
}

}  // namespace evenkeel::balancer
