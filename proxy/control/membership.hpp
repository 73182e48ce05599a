#pragma once

#include <map>
#include <memory>
#include <string>
#include <unordered_map>

#include "proxy/control/manual_drains.hpp"
#include "proxy/discovery/discovery.hpp"
#include "proxy/transport/tls/credentials.hpp"
#include "proxy/upstream/pool.hpp"

namespace evenkeel::proxy {

inline bool closes_when_down(const config::Pool& pool) {
  return pool.health_check && pool.health_check->close_when_down;
}

// Takes in a backend that is new to a pool in service: it is cold, and awaits its first check.
void admit(upstream::Backend& backend, const config::Pool& pool, Time now);

// Every backend that the process knows, under its pool and identity. It is how live state passes
// from one configuration to the next, and it owns a backend that has left until no lease does.
class Membership {
 public:
  // For each of a pool's endpoints, the entry of the file or of a source that it comes from.
  using Origins = std::vector<std::shared_ptr<const config::Backend>>;

  struct PoolDraft {
    std::shared_ptr<const upstream::Pool> pool;  // null: it is to leave
    Origins origins;
  };
  // Pools that it does not name stay as they are.
  using Draft = std::map<std::string, PoolDraft>;

  struct MemberList {
    struct DrainingBackend {
      std::shared_ptr<upstream::Backend> backend;
      std::string address;
    };

    std::shared_ptr<const upstream::Pool> pool;  // null once the pool itself has left
    Origins origins;
    std::unordered_map<std::string_view, std::shared_ptr<upstream::Endpoint>> members;
    std::map<std::string, DrainingBackend> draining;
  };

  explicit Membership(std::size_t workers) : workers_(workers) {}

  // These two change nothing, and throw std::length_error if a ring would be too large.
  Draft draft_all(const std::shared_ptr<const config::Settings>& settings,
                  const tls::Credentials& credentials, const Discovery& discovery) const;
  PoolDraft draft_pool(const std::shared_ptr<const config::Pool>& settings,
                       const tls::Credentials& credentials, const Discovery& discovery) const;
  // Before the workers see the pools.
  void commit(const Draft& draft, Time now);
  void forget_departed(Time now);
  // A backend that cannot be reached may have moved, so its name is looked up again.
  void resolve_unreachable(Resolver& resolver) const;

  const std::map<std::string, MemberList>& member_lists() const { return member_lists_; }
  // A change takes effect with the pool's next draft.
  ManualDrains& manual_drains() { return manual_drains_; }
  const ManualDrains& manual_drains() const { return manual_drains_; }

 private:
  std::shared_ptr<upstream::Endpoint> endpoint_for(const std::string& pool, const MemberList& list,
                                                   const std::string& identity,
                                                   upstream::Location location) const;

  std::size_t workers_;
  std::map<std::string, MemberList> member_lists_;
  ManualDrains manual_drains_;
  bool has_started_ = false;
};

}  // namespace evenkeel::proxy
