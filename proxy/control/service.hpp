#pragma once

#include <memory>
#include <vector>

#include "proxy/access_log/access_log.hpp"
#include "proxy/admin/server.hpp"
#include "proxy/control/health_checks.hpp"
#include "proxy/control/listening_sockets.hpp"
#include "proxy/control/membership.hpp"
#include "proxy/control/workers.hpp"

namespace evenkeel::proxy {

// All that is running: workers, listeners, backends and their checks. It is told what to serve,
// and knows nothing of where that comes from.
class Service {
 public:
  // `gather` answers the admin listener.
  Service(io::EventLoop& loop, std::size_t workers, admin::Gather gather);

  // Puts the settings in force; or returns what stands in the way, and changes nothing.
  std::vector<config::Problem> apply(const std::shared_ptr<const config::Settings>& settings,
                                     const tls::Files& files, const Resolver& resolver);
  // Frees, on this thread, what the last request of an earlier configuration has let go.
  void tidy();
  void reopen_access_log() const;
  void drain();

  std::size_t workers() const { return workers_.size(); }
  std::size_t client_connections() const { return workers_.census().total(); }
  metrics::Report report() const;

 private:
  using Problems = std::vector<config::Problem>;

  ListeningSockets open_sockets(const config::Settings& settings, Problems& problems);
  std::shared_ptr<AccessLog> open_access_log(const config::Settings& settings,
                                             Problems& problems) const;
  std::size_t connection_limit(const config::Limits& limits) const;
  void listen(const config::Settings& settings, ListeningSockets sockets);

  io::EventLoop& loop_;
  const std::size_t descriptor_limit_;
  const AccessLog::DropCount dropped_lines_ = std::make_shared<std::atomic<std::uint64_t>>(0);
  tls::Credentials credentials_;
  ListeningSockets sockets_;
  Membership membership_;
  HealthChecks health_checks_;
  std::shared_ptr<const Snapshot> snapshot_;
  std::vector<std::shared_ptr<const Snapshot>> retired_;
  Workers workers_;  // after the membership, so that it ends first: leases point at backends
  admin::Server admin_;
  bool warned_of_admin_ = false;
  bool draining_ = false;
};

}  // namespace evenkeel::proxy
