#include "proxy/client/connection_limiter.hpp"

#include <algorithm>

namespace evenkeel::proxy {

ConnectionLimiter::Permit::~Permit() {
  if (limiter_ == nullptr) return;
  --limiter_->by_worker_[worker_];
  --(over_limit_ ? limiter_->refused_ : limiter_->admitted_);
}

ConnectionLimiter::Permit ConnectionLimiter::admit(std::size_t accepting_worker) {
  const std::size_t limit = limit_.load();
  std::size_t admitted = admitted_.load();
  while (admitted < limit && !admitted_.compare_exchange_weak(admitted, admitted + 1)) {
  }
  const bool over_limit = admitted >= limit;
  if (over_limit) ++refused_;

  // Handing over costs a wake-up, so small differences are left alone.
  const auto emptiest = std::ranges::min_element(by_worker_, {}, [](auto& n) { return n.load(); });
  const std::size_t fewest = emptiest->load();
  const std::size_t worker = by_worker_[accepting_worker].load() > fewest + fewest / 8 + 1
                                 ? static_cast<std::size_t>(emptiest - by_worker_.begin())
                                 : accepting_worker;
  ++by_worker_[worker];
  return {*this, worker, over_limit};
}

bool ConnectionLimiter::overwhelmed() const {
  constexpr std::size_t most_refused = 256;
  return refused_.load() >= most_refused && admitted_.load() >= limit_.load();
}

}  // namespace evenkeel::proxy
