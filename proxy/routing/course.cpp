#include "proxy/routing/course.hpp"

#include "proxy/routing/keys.hpp"
#include "proxy/routing/rewriting.hpp"

namespace evenkeel::proxy {
namespace {

OwnResponse& make_response(unsigned status, std::string_view cause) {
  thread_local std::optional<OwnResponse> response;
  return response.emplace(status, cause, false);
}

}  // namespace

std::string_view Course::find_client_ip(const http::RequestHead& head) const {
  return proxy::find_client_ip(head, client_, snapshot_->settings->trusted_proxies);
}

std::optional<metrics::Error> Course::set(http::RequestHead& head, std::string_view client_ip,
                                          balancer::Random& /*random*/, Time /*now*/) {
  if (client_.listener->redirect_port) {
    return head.authority.empty() ? std::optional(metrics::Error::bad_request) : std::nullopt;
  }
  route_ = snapshot_->router.find(head.authority, head.path());
  if (route_ == nullptr) return metrics::Error::no_route;
  keep_keys(head, client_ip);
  rewrite_request(head, client_, snapshot_->settings->trusted_proxies, *route_->settings);
  return std::nullopt;
}

void Course::keep_keys(const http::RequestHead& head, std::string_view client_ip) {
  const config::Pool& pool = *route_->pool->settings;
  if (pool.key) keys_.append(extract_key(*pool.key, head, client_ip));
  key_size_ = keys_.size();
  if (pool.sticky_key) keys_.append(extract_key(*pool.sticky_key, head, client_ip));
}

std::shared_ptr<const upstream::Pool> Course::pool() const {
  return {snapshot_, route_ != nullptr ? route_->pool : nullptr};
}

OwnResponse& Course::own_response(const http::RequestHead& head) const {
  thread_local std::string location;
  location = https_location(head, *client_.listener->redirect_port);
  OwnResponse& response = make_response(308, "this site is served over HTTPS");
  response.head().fields.emplace_back("Location", location);
  return response;
}

OwnResponse& Course::error_response(metrics::Error error) const {
  const metrics::ErrorKind& kind = metrics::kind_of(error);
  OwnResponse& response = make_response(kind.status, kind.cause);
  if (error == metrics::Error::overloaded) response.head().fields.emplace_back("Retry-After", "1");
  if (route_ != nullptr) apply_rules(route_->settings->response_headers, response.head().fields);
  return response;
}

void Course::adapt(http::ResponseHead& head, const upstream::Pool& pool, std::size_t member,
                   balancer::Random& /*random*/, Time /*now*/) const {
  apply_rules(route_->settings->response_headers, head.fields);
  if (!pool.settings->balancing.sticky_cookie) return;
  const std::string_view value = pool.balancer.cookie_value(member);
  if (value != sticky_key()) {
    set_sticky_cookie(head.fields, pool.settings->sticky_key->name, value, client_.secure());
  }
}

}  // namespace evenkeel::proxy
