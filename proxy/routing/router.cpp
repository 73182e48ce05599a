#include "proxy/routing/router.hpp"

#include <random>
#include <set>

#include "balancer/hashing/stable_hash.hpp"
#include "config/routes/sticky_split.hpp"
#include "proxy/routing/access_rules.hpp"
#include "proxy/routing/conditions.hpp"
#include "proxy/routing/forgeries.hpp"
#include "proxy/routing/keys.hpp"
#include "proxy/routing/rate_limits.hpp"
#include "proxy/routing/route_finder.hpp"
#include "proxy/routing/stickiness.hpp"
#include "proxy/routing/targets.hpp"

namespace evenkeel::proxy {
namespace {

// The leading bits of an address. The final NUL keeps them apart from any address's text.
std::array<char, 17> network_of(const config::IpAddress& ip, unsigned bits) {
  std::array<char, 17> network{};
  for (unsigned at = 0; at * 8 < bits; ++at) {
    network[at] = static_cast<char>(ip.bytes[at] & (0xFF00U >> std::min(bits - at * 8, 8U)));
  }
  return network;
}

}  // namespace

Router::Router(const config::Settings& settings, const upstream::Pools& pools,
               const Router* previous)
    : settings_(settings),
      finder_(std::make_unique<const RouteFinder>(settings)),
      access_rules_(std::make_unique<const AccessRules>(settings, *finder_)) {
  for (const config::Pool& pool : settings.pools) {
    const auto found = pools.find(pool.name);
    pools_.push_back(found == pools.end() ? nullptr : found->second.get());
  }

  std::set<std::string_view> certificate_fields;
  bool limits_rates = false;
  for (const config::Route& route : settings.routes) {
    limits_rates = limits_rates || route.rate_limit;
    for (const config::Header& header : route.request_headers.set) {
      if (header.from == config::Header::From::client_certificate)
        certificate_fields.insert(header.name);
    }
  }
  certificate_fields_.assign(certificate_fields.begin(), certificate_fields.end());

  if (limits_rates && previous != nullptr) rate_limits_ = previous->rate_limits_;
  if (limits_rates && !rate_limits_) {
    std::random_device entropy;
    rate_limits_ =
        std::make_shared<RateLimits>(std::uniform_int_distribution<std::uint64_t>()(entropy));
  }
}

Router::Router(Router&& other) noexcept = default;
Router::~Router() = default;

void Router::remove_forgeries(http::Fields& fields) const {
  for (const std::string_view name : certificate_fields_) remove_every_spelling(fields, name);
}

void Router::remove_forged_trailers(const config::Route& route, http::Fields& trailers) const {
  remove_forgeries(trailers);
  proxy::remove_forged_trailers(route, settings_, trailers);
}

void Router::remove_forged_trailers(http::Fields& trailers) const {
  for (const config::Route& route : settings_.routes) remove_forged_trailers(route, trailers);
}

Decision Router::decide(const Request& request, std::uint64_t draw) const {
  using metrics::Error;
  const http::RequestHead& head = request.head;
  const MatchKey key = finder_->key_of(request);
  if (key.routes == nullptr) return {.refusal = Error::misdirected};
  const config::Route* route = finder_->find(key, [&](const config::Route& candidate) {
    return unmet_condition(candidate, request).empty();
  });
  if (route == nullptr) return {.refusal = Error::no_route};

  if (route->https_port) {
    if (head.authority.empty()) return {route, Error::bad_request};
    return {route, {}, https_location(head, *route->https_port)};
  }
  if (route->redirect) {
    return {route, {}, redirect_location(*route, *route->redirect, head, key.path)};
  }
  if (route->respond) return {route};

  const std::size_t pool = choose_pool(*route, request, draw);
  const auto [target, rule] = access_rules_->target_for(request, key, *route, pool);
  if (!target) return {route, Error::ambiguous_target, {}, pool, rule};
  return {route, {}, *target, pool, rule};
}

std::vector<const config::Route*> Router::candidates(const Request& request) const {
  std::vector<const config::Route*> routes;
  const MatchKey key = finder_->key_of(request);
  if (key.routes == nullptr) return routes;
  finder_->find(key, [&](const config::Route& route) {
    routes.push_back(&route);
    return false;
  });
  return routes;
}

// Requests that lack the key share one count, so leaving it out gains nothing.
std::optional<Duration> Router::rate_limit_wait(const config::Route& route, const Request& request,
                                                Time now) const {
  if (!route.rate_limit) return std::nullopt;
  const config::RateLimit& limit = *route.rate_limit;
  const std::string_view key =
      limit.key ? extract_plain_key(*limit.key, request.head, request.client_ip) : "";
  const auto ip = limit.ipv6_prefix < 128 ? config::IpAddress::parse(key) : std::nullopt;
  if (!ip || ip->is_v4()) return rate_limits_->refusal(limit, key, now);
  const auto network = network_of(*ip, limit.ipv6_prefix);
  return rate_limits_->refusal(limit, {network.data(), network.size()}, now);
}

// The pool of a split that knows the client best; of equals the first, so that it stays there.
std::optional<std::size_t> Router::sticky_pool(const config::Route& route,
                                               const Request& request) const {
  if (!config::is_sticky_split(route, settings_)) return std::nullopt;
  std::optional<std::size_t> best;
  auto best_hold = balancer::Pool::Hold::none;
  for (const config::WeightedPool& weighted : route.pools) {
    const upstream::Pool* pool = pools_[weighted.pool];
    const std::string_view key = pool != nullptr ? find_sticky_key(*pool, request) : "";
    if (key.empty()) continue;
    if (const auto hold = pool->balancer.hold_of(key, Clock::now()); hold > best_hold) {
      best = weighted.pool;
      best_hold = hold;
    }
  }
  return best;
}

// Weighted rendezvous hashing on the pools' names. Raising one weight against the others moves keys
// to that pool and none from it, in whatever order the file has them.
std::size_t Router::choose_pool(const config::Route& route, const Request& request,
                                std::uint64_t draw) const {
  constexpr std::uint64_t split_seed = 0x73706c6974;  // unrelated to placement within the pool
  if (route.pools.size() == 1) return route.pools.front().pool;
  const std::string_view key =
      route.split_by ? extract_key(*route.split_by, request.head, request.client_ip) : "";
  if (const auto pool = key.empty() ? sticky_pool(route, request) : std::nullopt) return *pool;
  const std::uint64_t seed = key.empty() ? draw : balancer::hash_text(key, split_seed);
  const auto distance = [&](const config::WeightedPool& weighted) {
    const std::uint64_t hash = balancer::hash_text(settings_.pools[weighted.pool].name, seed);
    return -balancer::stable_log(1 - balancer::fraction(hash)) / weighted.weight;
  };
  return std::ranges::min(route.pools, {}, distance).pool;
}

}  // namespace evenkeel::proxy
