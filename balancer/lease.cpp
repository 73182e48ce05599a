#include "balancer/lease.hpp"

#include "balancer/overload/queue.hpp"

namespace evenkeel::balancer {

Lease::Lease(Backend& backend, Load bounds, Terms terms) : terms_(terms) {
  terms_.spell = backend.ejection_.spell();
  for (std::uint64_t word = backend.load_.load(); Load::of(word).is_below(bounds);) {
    if (backend.load_.compare_exchange_weak(word, word + Load{1, 1}.word())) {
      backend_ = &backend;
      terms_.concurrency = Load::of(word).unanswered + 1;
      return;
    }
  }
}

void Lease::became_stream() {
  if (std::exchange(terms_.is_stream, true)) return;
  backend_->load_ -= Load{0, 1}.word();
  if (queue_) queue_->place_freed(backend_);
}

void Lease::release() {
  backend_->load_ -= Load{1, terms_.is_stream ? 0U : 1U}.word();
  if (queue_) queue_->place_freed(backend_);
}

}  // namespace evenkeel::balancer
