#pragma once

#include <atomic>
#include <cstddef>
#include <utility>
#include <vector>

#include "balancer/cache_line.hpp"

namespace evenkeel::proxy {

// Counts client connections, in all and by worker. Safe from any thread.
class ConnectionLimiter {
 public:
  // One connection's place in the count.
  class Permit {
   public:
    Permit(Permit&& other) noexcept
        : limiter_(std::exchange(other.limiter_, nullptr)),
          worker_(other.worker_),
          over_limit_(other.over_limit_) {}
    ~Permit();

    std::size_t worker() const { return worker_; }
    bool over_limit() const { return over_limit_; }

   private:
    friend class ConnectionLimiter;
    Permit(ConnectionLimiter& limiter, std::size_t worker, bool over_limit)
        : limiter_(&limiter), worker_(static_cast<unsigned>(worker)), over_limit_(over_limit) {}

    ConnectionLimiter* limiter_;
    unsigned worker_;
    bool over_limit_;
  };

  explicit ConnectionLimiter(std::size_t workers) : by_worker_(workers) {}

  void set_limit(std::size_t limit) { limit_.store(limit); }
  // With the worker that accepted it, unless another has clearly fewer.
  Permit admit(std::size_t accepting_worker);
  // So many are being told of the limit that more must wait in the kernel's queue.
  bool overwhelmed() const;
  std::size_t total() const { return admitted_.load() + refused_.load(); }

 private:
  struct alignas(balancer::cache_line) Count : std::atomic<std::size_t> {};

  Count admitted_{};
  std::atomic<std::size_t> refused_{0};
  std::atomic<std::size_t> limit_{0};
  std::vector<Count> by_worker_;
};

}  // namespace evenkeel::proxy
