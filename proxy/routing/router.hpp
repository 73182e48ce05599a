#pragma once

#include <memory>
#include <optional>
#include <string_view>
#include <vector>

#include "metrics/labels.hpp"
#include "proxy/routing/request.hpp"
#include "proxy/upstream/pool.hpp"

namespace evenkeel::proxy {

class AccessRules;
class RateLimits;
class RouteFinder;

// Where a request goes, whatever came before it.
struct Decision {
  const config::Route* route = nullptr;  // null only beside a refusal
  std::optional<metrics::Error> refusal;
  // What is sent on, or where a redirect leads. Good until this thread's next decision.
  std::string_view target;
  std::size_t pool = 0;                 // of a route that forwards: its index in Settings::pools
  const config::Route* rule = nullptr;  // because of which the target is refused or normalised
};

// The routes of one configuration. Immutable but for its rate limits, and shared by all workers.
class Router {
 public:
  // The settings and the pools must outlive it. Rate limits go on from those of `previous`.
  Router(const config::Settings& settings, const upstream::Pools& pools,
         const Router* previous = nullptr);
  Router(Router&& other) noexcept;
  ~Router();

  // Removes the fields that any route sets from a client's certificate. This comes first.
  void remove_forgeries(http::Fields& fields) const;
  // Removes those, and whatever the proxy or the route sets or removes, in any spelling.
  void remove_forged_trailers(const config::Route& route, http::Fields& trailers) const;
  // The same for every route, where the request's own is not known.
  void remove_forged_trailers(http::Fields& trailers) const;
  // `draw` is a random number, for a split between pools.
  Decision decide(const Request& request, std::uint64_t draw = 0) const;
  // Each route for the request's listener, host and path, in the order in which they are tried.
  std::vector<const config::Route*> candidates(const Request& request) const;

  // Counts the request towards its route's limit; or says how long until there is room for it.
  std::optional<Duration> rate_limit_wait(const config::Route& route, const Request& request,
                                          Time now) const;
  const upstream::Pool& pool(std::size_t index) const { return *pools_[index]; }

 private:
  std::size_t choose_pool(const config::Route& route, const Request& request,
                          std::uint64_t draw) const;
  std::optional<std::size_t> sticky_pool(const config::Route& route, const Request& request) const;

  const config::Settings& settings_;
  std::unique_ptr<const RouteFinder> finder_;
  std::unique_ptr<const AccessRules> access_rules_;
  std::vector<const upstream::Pool*> pools_;
  std::vector<std::string_view> certificate_fields_;
  std::shared_ptr<RateLimits> rate_limits_;  // null if no route has one
};

}  // namespace evenkeel::proxy
