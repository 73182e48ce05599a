#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <utility>

#include "balancer/backend.hpp"
#include "balancer/failures/fingerprint.hpp"

namespace evenkeel::balancer {

class PoolState;

// One unit of load, given back when the lease is destroyed, and then passed on to a request that
// waits for it. It may outlive its Pool.
class Lease {
 public:
  Lease() = default;
  Lease(Lease&& other) noexcept { *this = std::move(other); }
  Lease& operator=(Lease&& other) noexcept {
    if (this != &other) {
      if (backend_ != nullptr) release();
      backend_ = std::exchange(other.backend_, nullptr);
      state_ = std::move(other.state_);
      terms_ = other.terms_;
    }
    return *this;
  }
  ~Lease() {
    if (backend_ != nullptr) release();
  }

  explicit operator bool() const { return backend_ != nullptr; }
  Backend& backend() const { return *backend_; }
  // An index into the members of the pool that gave it.
  std::size_t member() const { return terms_.member; }
  const Fingerprint& fingerprint() const { return terms_.fingerprint; }
  Time picked_at() const { return terms_.picked_at; }
  std::uint32_t concurrency() const { return terms_.concurrency; }
  std::uint32_t number() const { return terms_.number; }
  Ejection::Epoch epoch() const { return terms_.epoch; }

  // The backend was ejected when it was picked.
  bool is_probe() const { return Ejection::is_ejected(terms_.epoch); }
  // The request's own backend is failing, or not yet checked. A sticky session stays with that.
  bool is_diverted() const { return terms_.is_diverted; }
  // Its wait has been held against the backend.
  bool is_overdue() const { return terms_.is_overdue; }

  // It waits for an answer no longer, and may stay for hours: `auto` stops counting it.
  void became_stream();
  bool uses_up_auto_limit() const { return terms_.is_under_auto_limit && !terms_.is_stream; }

 private:
  friend class Pool;

  struct Terms {
    Time picked_at;
    Fingerprint fingerprint;
    std::uint32_t member = 0;
    Ejection::Epoch epoch = 0;
    std::uint32_t concurrency = 0;  // the backend's unanswered requests, with this one
    std::uint32_t number = 0;       // among its backend's attempts, if the strategy counts them
    bool is_diverted = false;
    bool is_overdue = false;
    bool is_stuck = false;
    bool is_stream = false;
    bool is_under_auto_limit = false;
    bool is_counted = false;  // among the pool's leases
    bool tells_of_end = false;
  };

  // Empty if the backend has no room within the bounds.
  Lease(Backend& backend, Load bounds, Terms terms);

  void release();
  void give_back(Load load);

  Backend* backend_ = nullptr;
  std::shared_ptr<PoolState> state_;  // null unless the pool has to know when it ends
  Terms terms_;
};

// A lease, or why there is none.
struct Placement {
  Lease lease;
  bool is_full = false;              // a backend could serve it, if it had room
  bool is_particular = false;        // others may find room where this request does not
  const Backend* awaited = nullptr;  // the one backend that will do; compared, never followed
};

}  // namespace evenkeel::balancer
