#pragma once

#include <functional>
#include <memory>
#include <unordered_map>

#include "balancer/random.hpp"
#include "proxy/control/membership.hpp"
#include "proxy/io/event_loop.hpp"
#include "proxy/upstream/connections.hpp"

namespace evenkeel::proxy {

// The process's one checker: it monitors each backend of each pool that has a `health_check`.
class HealthChecks {
 public:
  // The checks have taken a backend down, or brought it back.
  using OnChange = std::function<void(const std::shared_ptr<upstream::Backend>&)>;

  HealthChecks(io::EventLoop& loop, OnChange on_change);
  ~HealthChecks();

  // A backend that stays keeps its run of results, and its next check's time.
  void follow(const Membership::Draft& pools, const tls::Credentials& credentials);

  // If it is down, it is checked at once, and as a newcomer.
  void check_afresh(const upstream::Backend& backend);

  // Until it has, one result is enough either way.
  bool has_passed(const upstream::Backend& backend) const;
  void assume_passed(const upstream::Backend& backend);

 private:
  class Monitor;
  using Monitors = std::unordered_map<const upstream::Backend*, std::unique_ptr<Monitor>>;

  Monitor* monitor_of(const upstream::Backend& backend) const;

  io::EventLoop& loop_;
  OnChange on_change_;
  balancer::Random random_;
  // Probes are counted here, where nobody looks.
  metrics::ClientCounters counters_;
  std::shared_ptr<upstream::Backend> uncounted_backend_ =
      std::make_shared<upstream::Backend>("", "", 1);
  upstream::Connections connections_{loop_, 0, counters_};
  std::map<std::string, Monitors> monitors_;  // by pool
};

}  // namespace evenkeel::proxy
