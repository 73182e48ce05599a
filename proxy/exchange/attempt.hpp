#pragma once

#include <string_view>

#include "balancer/lease.hpp"
#include "proxy/exchange/worker_state.hpp"

namespace evenkeel::proxy {

// One try at one backend. It holds the lease, and gives the verdict to the balancer, the metrics
// and the log. A good response counts as a success unless it fails before the attempt ends.
class Attempt {
 public:
  Attempt(WorkerState& worker, balancer::Lease lease);
  Attempt(const Attempt&) = delete;
  ~Attempt();

  upstream::Backend& backend() const { return static_cast<upstream::Backend&>(lease_.backend()); }
  std::size_t member() const { return lease_.member(); }
  Duration waited() const { return worker_.loop.now() - waiting_since_; }
  Duration elapsed() const { return worker_.loop.now() - start_; }

  // A slow upload is not the backend's slowness.
  void request_moved() { waiting_since_ = worker_.loop.now(); }
  void answered(unsigned status, const upstream::Pool& pool);
  void failed(metrics::Failure failure, std::string_view why);

 private:
  enum class Verdict : std::uint8_t { none, good_so_far, failed };

  void succeeded();
  void penalise(metrics::Failure failure, std::string_view why);

  WorkerState& worker_;
  balancer::Lease lease_;
  Time start_;
  Time waiting_since_;
  Verdict verdict_ = Verdict::none;
};

}  // namespace evenkeel::proxy
