#include "proxy/control/membership.hpp"

#include <fmt/format.h>

#include <unordered_set>

namespace evenkeel::proxy {
namespace {

using balancer::Health;
using upstream::Endpoint;
using upstream::Location;

// A backend as the file and the name servers together describe it.
struct Described {
  balancer::Member member;
  Location location;
  const config::Backend* origin;
};

std::vector<Described> describe(const config::Pool& pool, const tls::Credentials& credentials,
                                const Resolver& resolver) {
  const auto trust = credentials.for_backends(pool.tls);
  std::unordered_set<std::string> identities;
  for (const config::Backend& backend : pool.backends) {
    if (!backend.discover) identities.insert(backend.identity);
  }

  std::vector<Described> all;
  for (const config::Backend& backend : pool.backends) {
    const config::Address& address = backend.address;
    Described entry{.member = {.identity = backend.identity,
                               .address = backend.written_address,
                               .weight = backend.weight,
                               .drain = backend.drain,
                               .backup = backend.backup,
                               .max_in_flight = backend.max_in_flight},
                    .location = {.address = address,
                                 .protocol = pool.protocol,
                                 .proxy_protocol = pool.proxy_protocol},
                    .origin = &backend};
    if (address.is_unix()) {
      all.push_back(std::move(entry));
      continue;
    }
    const auto ip = address.ip();
    const auto ips = ip ? std::vector{*ip} : resolver.addresses(address.host);
    if (backend.tls) {
      entry.location.tls = trust;
      entry.location.server_name =
          pool.tls.server_name.empty() ? address.host : pool.tls.server_name;
    }
    if (!backend.discover || ips.empty()) {
      entry.member.resolved = !ips.empty();
      entry.location.ips = ips;
      all.push_back(std::move(entry));
      continue;
    }
    const std::string prefix =
        backend.identity == address.to_string() ? "" : backend.identity + "/";
    for (const config::IpAddress& found : ips) {
      entry.location.ips = {found};
      entry.location.address.host = found.to_string();
      entry.member.address = entry.location.address.to_string();
      entry.member.identity = prefix + entry.member.address;
      if (identities.insert(entry.member.identity).second) all.push_back(entry);
    }
  }
  return all;
}

// One line for each, up to a screenful.
class ChangeLog {
 public:
  explicit ChangeLog(std::string_view pool) : pool_(pool) {}

  void add(std::string_view identity, std::string_view change) {
    if (++count_ <= most_lines) log::info("pool {}: backend {} {}", pool_, identity, change);
  }
  void finish() const {
    if (count_ > most_lines) log::info("pool {}: {} more changes", pool_, count_ - most_lines);
  }

 private:
  static constexpr std::size_t most_lines = 50;

  std::string_view pool_;
  std::size_t count_ = 0;
};

void log_drains(const upstream::Pool& before, const upstream::Pool& after, ChangeLog& changes) {
  std::unordered_map<const balancer::Backend*, bool> drained;
  for (const auto& member : before.balancer.members()) drained[member.backend.get()] = member.drain;
  for (const auto& member : after.balancer.members()) {
    const auto found = drained.find(member.backend.get());
    if (found == drained.end() || found->second == member.drain) continue;
    changes.add(member.identity, member.drain ? "is draining, as configured" : "no longer drains");
  }
}

// A backend that comes back from `drain`, or from a weight of zero, ramps up like one that joins.
void warm_up_resumed(const upstream::Pool& before, const upstream::Pool& after, Time now) {
  std::unordered_set<const balancer::Backend*> idle;
  for (const auto& member : before.balancer.members()) {
    if (!member.takes_new_requests()) idle.insert(member.backend.get());
  }
  for (const auto& member : after.balancer.members()) {
    if (member.takes_new_requests() && idle.contains(member.backend.get())) {
      member.backend->begin_warming(now);
    }
  }
}

// A name that keeps one of its addresses has not moved, nor has a backend with a new certificate.
bool is_elsewhere(const Location& before, const Location& after) {
  if (before.address.port != after.address.port || before.address.path != after.address.path) {
    return true;
  }
  return !after.ips.empty() &&
         std::ranges::find_first_of(before.ips, after.ips) == before.ips.end();
}

void update(Membership::MemberList& list, const upstream::Pool* pool, ChangeLog& changes,
            Time now) {
  auto earlier = std::exchange(list.members, {});
  const std::vector<std::shared_ptr<Endpoint>> none;
  for (const auto& endpoint : pool != nullptr ? pool->endpoints : none) {
    upstream::Backend& backend = *endpoint->backend;
    list.members.emplace(backend.identity, endpoint);
    if (!pool->settings->health_check) backend.set_health(Health::up);

    const auto before = earlier.extract(backend.identity);
    if (!before) {
      list.draining.erase(backend.identity);
      admit(backend, *pool->settings, now);
      changes.add(backend.identity, "has joined");
    } else if (const Endpoint& old = *before.mapped(); &old != endpoint.get()) {
      before.mapped()->retired.store(true);
      if (is_elsewhere(old.location, endpoint->location)) admit(backend, *pool->settings, now);
      backend.end_ejection();
      if (old.authority != endpoint->authority) {
        changes.add(backend.identity, "has moved to " + endpoint->authority);
      }
    }
  }
  for (const auto& [identity, endpoint] : earlier) {
    endpoint->retired.store(true);
    list.draining[std::string(identity)] = {endpoint->backend, endpoint->authority};
    changes.add(identity, "has left");
  }
}

}  // namespace

void admit(upstream::Backend& backend, const config::Pool& pool, Time now) {
  backend.start_afresh(now);
  backend.set_health(pool.health_check ? Health::pending : Health::up);
}

std::shared_ptr<Endpoint> Membership::endpoint_for(const std::string& pool, const MemberList& list,
                                                   const std::string& identity,
                                                   Location location) const {
  std::shared_ptr<upstream::Backend> backend;
  if (const auto member = list.members.find(identity); member != list.members.end()) {
    if (member->second->location == location) return member->second;
    backend = member->second->backend;
  } else if (const auto removed = list.draining.find(identity); removed != list.draining.end()) {
    backend = removed->second.backend;
  } else {
    backend = std::make_shared<upstream::Backend>(pool, identity, workers_);
  }
  return std::make_shared<Endpoint>(std::move(backend), std::move(location), workers_);
}

Membership::Draft Membership::draft(const std::shared_ptr<const config::Settings>& settings,
                                    const tls::Credentials& credentials,
                                    const Resolver& resolver) const {
  const MemberList no_members;
  Draft draft;
  for (const config::Pool& pool : settings->pools) {
    const auto found = member_lists_.find(pool.name);
    const MemberList& list = found == member_lists_.end() ? no_members : found->second;

    std::vector<balancer::Member> members;
    std::vector<std::shared_ptr<Endpoint>> endpoints;
    Origins& origins = draft.origins[pool.name];
    for (auto& [member, location, origin] : describe(pool, credentials, resolver)) {
      origins.push_back(origin);
      endpoints.push_back(endpoint_for(pool.name, list, member.identity, std::move(location)));
      member.backend = endpoints.back()->backend;
      members.push_back(std::move(member));
    }

    const auto& old = list.pool;
    if (old && old->settings.get() == &pool && old->endpoints == endpoints) {
      draft.pools[pool.name] = old;  // the change was to another pool's name or certificate
      continue;
    }
    const auto state = old ? old->state : std::make_shared<balancer::PoolState>();
    draft.pools[pool.name] = std::make_shared<const upstream::Pool>(upstream::Pool{
        .settings = {settings, &pool},
        .balancer = {std::move(members), pool.balancing, state},
        .endpoints = std::move(endpoints),
        .state = state,
        .counters = old ? old->counters : std::make_shared<upstream::PoolCounters>(workers_)});
  }
  return draft;
}

void Membership::commit(const Draft& draft, Time now) {
  const upstream::Pools& pools = draft.pools;
  for (auto& [name, list] : member_lists_) list.origins.clear();
  for (const auto& [name, origins] : draft.origins) member_lists_[name].origins = origins;
  if (!std::exchange(has_started_, true)) {
    // With nothing to compare them to, all start warm, and up unless a check must say so.
    for (const auto& [name, pool] : pools) {
      MemberList& list = member_lists_[name];
      list.pool = pool;
      for (const auto& each : pool->endpoints) {
        list.members.emplace(each->backend->identity, each);
        if (closes_when_down(*pool->settings)) each->backend->set_health(Health::pending);
      }
    }
    return;
  }
  for (auto& [name, list] : member_lists_) {
    const auto found = pools.find(name);
    const auto pool = found == pools.end() ? nullptr : found->second;
    if (pool == list.pool) continue;
    ChangeLog changes(name);
    update(list, pool.get(), changes, now);
    if (pool && list.pool) log_drains(*list.pool, *pool, changes);
    if (pool && list.pool) warm_up_resumed(*list.pool, *pool, now);
    changes.finish();
    list.pool = pool;
  }
}

// An ejected backend is seldom dialled, so it would be long before a failed connect led to a
// lookup.
void Membership::resolve_unreachable(Resolver& resolver) const {
  for (const auto& [name, list] : member_lists_) {
    for (std::size_t i = 0; i < list.origins.size(); ++i) {
      Endpoint& endpoint = *list.pool->endpoints[i];
      const bool has_failed =
          endpoint.connect_failed.load() && endpoint.connect_failed.exchange(false);
      if (!has_failed && !endpoint.backend->ejected()) continue;
      if (!has_host_name(*list.origins[i])) continue;
      resolver.look_up_again(list.origins[i]->address.host,
                             std::chrono::seconds(has_failed ? 1 : 4));
    }
  }
}

// With no other owner it is in no snapshot, so its load can only fall.
void Membership::forget_departed() {
  for (auto& [name, list] : member_lists_) {
    std::erase_if(list.draining, [](const auto& entry) {
      return entry.second.backend.use_count() == 1 && entry.second.backend->load() == 0;
    });
  }
  std::erase_if(member_lists_, [](const auto& entry) {
    return !entry.second.pool && entry.second.draining.empty();
  });
}

}  // namespace evenkeel::proxy
