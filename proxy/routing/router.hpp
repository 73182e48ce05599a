#pragma once

#include <memory>
#include <optional>
#include <string_view>
#include <vector>

#include "metrics/labels.hpp"
#include "proxy/routing/request.hpp"
#include "proxy/upstream/pool.hpp"

namespace evenkeel::proxy {

class RateLimits;
class RouteFinder;

// Where a request goes, whatever came before it.
struct Decision {
  const config::Route* route = nullptr;  // null only beside a refusal
  std::optional<metrics::Error> refusal;
  // What is sent on, or where a redirect leads. Good until this thread's next decision.
  std::string_view target;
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
  // Removes those that any route sets with `from`: trailers may come when the route is forgotten.
  void remove_forged_trailers(http::Fields& trailers) const;
  Decision decide(const Request& request) const;
  // Each route for the request's listener, host and path, in the order in which they are tried.
  std::vector<const config::Route*> candidates(const Request& request) const;

  // Counts the request towards its route's limit; or says how long until there is room for it.
  std::optional<Duration> rate_limit_wait(const config::Route& route, const Request& request,
                                          Time now) const;
  // Of a route that forwards: a place in Settings::pools.
  std::size_t choose_pool(const config::Route& route, const Request& request,
                          balancer::Random& random) const;
  const upstream::Pool& pool(std::size_t place) const { return *pools_[place]; }

 private:
  const config::Settings& settings_;
  std::unique_ptr<const RouteFinder> finder_;
  std::vector<const upstream::Pool*> pools_;
  std::vector<std::string_view> certificate_fields_;
  std::vector<std::string_view> derived_fields_;  // set with any `from`
  std::shared_ptr<RateLimits> rate_limits_;       // null if no route has one
};

}  // namespace evenkeel::proxy
