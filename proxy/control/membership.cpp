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

// Among those that are not primaries: later SRV priorities, then terminating pods, then backups.
std::uint32_t priority_of(const config::Backend& backend) {
  constexpr std::uint32_t step = 1U << 16U;
  return (backend.backup ? 2 * step : 0) + (backend.is_terminating ? step : 0) + backend.priority;
}

bool is_same_member(const balancer::Member& a, const balancer::Member& b) {
  const auto parts = [](const balancer::Member& it) {
    return std::tie(it.address, it.weight, it.drain, it.priority, it.resolved, it.max_in_flight);
  };
  return parts(a) == parts(b);
}

std::vector<Described> describe(const config::Pool& pool, const Discovery::Backends& backends,
                                const tls::Credentials& credentials, const Resolver& resolver) {
  const auto trust = credentials.for_backends(pool.tls);
  std::unordered_set<std::string> identities;
  for (const config::Backend& backend : backends) {
    if (!backend.discover) identities.insert(backend.identity);
  }

  std::vector<Described> all;
  for (const config::Backend& backend : backends) {
    const Address& address = backend.address;
    Described entry{
        .member = {.identity = backend.identity,
                   .address = backend.written_address,
                   .weight = backend.weight,
                   .drain = backend.drain,
                   .backup = priority_of(backend) > 0,
                   .max_in_flight = backend.max_in_flight.value_or(pool.balancing.max_in_flight),
                   .priority = priority_of(backend)},
        .location = {.address = address,
                     .protocol = pool.protocol,
                     .proxy_protocol = pool.proxy_protocol},
        .origin = &backend};
    if (address.is_unix()) {
      all.push_back(std::move(entry));
      continue;
    }
    const auto ip = address.ip();
    const auto ips = ip ? std::vector{*ip} : resolver.addresses(name_to_resolve(backend));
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
    for (const IpAddress& found : ips) {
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

void log_drains(const Membership::MemberList& before, const Membership::PoolDraft& after,
                ChangeLog& changes) {
  std::unordered_map<const upstream::Backend*, const config::Backend*> earlier;
  for (std::size_t i = 0; i < before.origins.size(); ++i) {
    earlier[before.pool->endpoints[i]->backend.get()] = before.origins[i].get();
  }
  for (std::size_t i = 0; i < after.origins.size(); ++i) {
    const upstream::Backend& backend = *after.pool->endpoints[i]->backend;
    const config::Backend* was = earlier[&backend];
    const config::Backend& is = *after.origins[i];
    if (was == nullptr) continue;
    if (is.is_terminating && !was->is_terminating) changes.add(backend.identity, "is terminating");
    if (is.drain == was->drain) continue;
    changes.add(backend.identity, is.drain ? "is draining, as configured" : "no longer drains");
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

// An edit of the settings that removes a backend is the operator's last word on it.
void drop_drains_of_removed(const Membership::MemberList& before, const upstream::Pool& after,
                            ManualDrains& drains) {
  if (before.pool->settings == after.settings || drains.all().empty()) return;
  std::unordered_set<std::string_view> staying;
  for (const auto& member : after.balancer.members()) staying.insert(member.identity);
  for (const auto& member : before.pool->balancer.members()) {
    if (!staying.contains(member.identity)) drains.remove({after.settings->name, member.identity});
  }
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

Membership::Draft Membership::draft_all(const std::shared_ptr<const config::Settings>& settings,
                                        const tls::Credentials& credentials,
                                        const Discovery& discovery) const {
  Draft draft;
  for (const auto& [name, list] : member_lists_) draft[name] = {};
  for (const config::Pool& pool : settings->pools) {
    draft[pool.name] = draft_pool({settings, &pool}, credentials, discovery);
  }
  return draft;
}

Membership::PoolDraft Membership::draft_pool(const std::shared_ptr<const config::Pool>& settings,
                                             const tls::Credentials& credentials,
                                             const Discovery& discovery) const {
  const config::Pool& pool = *settings;
  const MemberList no_members;
  const auto found = member_lists_.find(pool.name);
  const MemberList& list = found == member_lists_.end() ? no_members : found->second;

  const auto backends = discovery.backends_of(settings);
  std::vector<balancer::Member> members;
  std::vector<std::shared_ptr<Endpoint>> endpoints;
  Origins origins;
  for (auto& [member, location, origin] :
       describe(pool, *backends, credentials, discovery.resolver())) {
    origins.emplace_back(backends, origin);
    endpoints.push_back(endpoint_for(pool.name, list, member.identity, std::move(location)));
    member.backend = endpoints.back()->backend;
    member.drain = member.drain || manual_drains_.since(pool.name, member.identity);
    members.push_back(std::move(member));
  }

  const auto& old = list.pool;
  if (old && old->settings == settings && old->endpoints == endpoints &&
      std::ranges::equal(old->balancer.members(), members, is_same_member)) {
    return {old, std::move(origins)};
  }
  const auto state = old ? old->state : std::make_shared<balancer::PoolState>();
  return {
      std::make_shared<const upstream::Pool>(upstream::Pool{
          .settings = settings,
          .balancer = {std::move(members), pool.balancing, state},
          .endpoints = std::move(endpoints),
          .state = state,
          .counters = old ? old->counters : std::make_shared<upstream::PoolCounters>(workers_)}),
      std::move(origins)};
}

void Membership::commit(const Draft& draft, Time now) {
  const bool is_first = !std::exchange(has_started_, true);
  for (const auto& [name, next] : draft) {
    MemberList& list = member_lists_[name];
    const auto& pool = next.pool;
    if (is_first) {
      // With nothing to compare them to, all start warm, and up unless a check must say so.
      for (const auto& each : pool->endpoints) {
        list.members.emplace(each->backend->identity, each);
        if (closes_when_down(*pool->settings)) each->backend->set_health(Health::pending);
      }
    } else if (pool != list.pool) {
      ChangeLog changes(name);
      if (pool && list.pool) drop_drains_of_removed(list, *pool, manual_drains_);
      if (!pool) {
        for (const auto& [identity, endpoint] : list.members)
          manual_drains_.remove({name, std::string(identity)});
      }
      update(list, pool.get(), changes, now);
      if (pool && list.pool) log_drains(list, next, changes);
      if (pool && list.pool) warm_up_resumed(*list.pool, *pool, now);
      changes.finish();
    }
    list.pool = pool;
    list.origins = next.origins;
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
      resolver.look_up_again(name_to_resolve(*list.origins[i]),
                             std::chrono::seconds(has_failed ? 1 : 4));
    }
  }
}

// With no other owner it is in no snapshot, so its load can only fall.
void Membership::forget_departed(Time now) {
  manual_drains_.forget_departed(now, std::chrono::minutes(10), [&](const ManualDrains::Key& key) {
    const auto list = member_lists_.find(key.first);
    return list != member_lists_.end() && list->second.members.contains(key.second);
  });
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
