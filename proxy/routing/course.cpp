#include "proxy/routing/course.hpp"

#include "config/route.hpp"
#include "proxy/access_log/request_id.hpp"
#include "proxy/routing/forgeries.hpp"
#include "proxy/routing/forwarded.hpp"
#include "proxy/routing/header_rules.hpp"
#include "proxy/routing/keys.hpp"
#include "proxy/routing/stickiness.hpp"

namespace evenkeel::proxy {

using metrics::Error;

std::string_view Course::find_client_ip(const http::RequestHead& head) const {
  return proxy::find_client_ip(head, client_, *snapshot_->settings);
}

std::optional<Error> Course::set(http::RequestHead& head, std::string_view client_ip,
                                 balancer::Random& random, Time now) {
  const Router& router = snapshot_->router;
  router.remove_forgeries(head.fields);
  const Request request = identify(head, client_, client_ip, *snapshot_->settings);
  is_https_ = request.is_https;
  auto [route, refusal, target, pool, rule] = router.decide(request, random());
  route_ = route;
  if (route == nullptr) return refusal;

  if (const auto wait = refusal ? std::nullopt : router.rate_limit_wait(*route, request, now)) {
    retry_seconds_ =
        static_cast<std::uint32_t>(std::chrono::ceil<std::chrono::seconds>(*wait).count());
    refusal = Error::rate_limited;
  }
  if (!head.is_raw() && sets_request_id(*route, *snapshot_->settings)) {
    thread_local RequestId id;
    id.ensure(head, random);
  }
  if (!refusal && !route->pools.empty()) {
    pool_ = &router.pool(pool);
    keep_keys(request);
  }
  take_values(route->response_headers, request, kept_);
  if (pool_ != nullptr) {
    rewrite_request(*route, *snapshot_->settings, request, target, head);
  } else {
    location_ = target;
  }
  return refusal;
}

void Course::keep_keys(const Request& request) {
  const config::Pool& pool = *pool_->settings;
  if (pool.key) kept_.append(extract_key(*pool.key, request.head, request.client_ip));
  key_size_ = static_cast<std::uint32_t>(kept_.size());
  if (pool.sticky_key) kept_.append(find_sticky_key(*pool_, request));
  sticky_size_ = static_cast<std::uint32_t>(kept_.size()) - key_size_;
}

config::BackendTimeouts Course::timeouts() const {
  const config::RouteTimeouts& own = route_->timeouts;
  config::BackendTimeouts timeouts = pool_->settings->timeouts;
  timeouts.connect = own.connect.value_or(timeouts.connect);
  timeouts.response = own.response.value_or(timeouts.response);
  timeouts.stream_idle = own.stream_idle.value_or(timeouts.stream_idle);
  timeouts.stream_idle_is_set = timeouts.stream_idle_is_set || own.stream_idle;
  return timeouts;
}

std::optional<std::uint64_t> Course::body_limit() const {
  return route_->body_bytes ? route_->body_bytes : snapshot_->settings->limits.body_bytes;
}

// The route's own page for the status, or else the file's.
OwnResponse* Course::error_page(unsigned status) const {
  const auto among = [&](const std::vector<config::ErrorPage>& pages) -> const config::Page* {
    const auto found = std::ranges::find(pages, status, &config::ErrorPage::status);
    return found == pages.end() ? nullptr : found->page.get();
  };
  const config::Page* page = route_ != nullptr ? among(route_->error_pages) : nullptr;
  if (page == nullptr) page = among(snapshot_->settings->error_pages);
  return page == nullptr ? nullptr
                         : &OwnResponse::with_body(status, page->content_type, page->body);
}

metrics::Answer Course::own_answer() const {
  return route_->respond ? metrics::Answer::respond : metrics::Answer::redirect;
}

OwnResponse& Course::own_response(const http::RequestHead& /*head*/) const {
  OwnResponse* response = nullptr;
  if (const auto& respond = route_->respond) {
    const config::Page* page = respond->page.get();
    response = page != nullptr
                   ? &OwnResponse::with_body(respond->status, page->content_type, page->body)
                   : error_page(respond->status);
    if (response == nullptr)
      response = &OwnResponse::with_body(respond->status, "text/plain; charset=utf-8", "");
  } else {
    response = route_->redirect
                   ? &OwnResponse::with_cause(route_->redirect->status, "see the Location header")
                   : &OwnResponse::with_cause(308, "this site is served over HTTPS");
    response->head().fields.emplace_back("Location", location_);
  }
  apply_response_rules(response->head().fields, {});
  return *response;
}

OwnResponse& Course::error_response(Error error) const {
  const metrics::ErrorKind& kind = metrics::kind_of(error);
  OwnResponse* const page = error_page(kind.status);
  OwnResponse& response =
      page != nullptr ? *page : OwnResponse::with_cause(kind.status, kind.cause);
  if (error == Error::overloaded || error == Error::rate_limited)
    response.retry_after(retry_seconds_);
  apply_response_rules(response.head().fields, {});
  return response;
}

void Course::apply_response_rules(http::Fields& fields, std::string_view backend) const {
  if (route_ == nullptr || route_->response_headers.empty()) return;
  apply_rules(route_->response_headers, kept_.view().substr(key_size_ + sticky_size_), backend,
              fields);
}

void Course::adapt(http::ResponseHead& head, const upstream::Pool& pool,
                   const balancer::Lease& lease, balancer::Random& random, Time now) const {
  const std::size_t member = lease.member();
  if (!route_->response_headers.empty()) {
    apply_response_rules(head.fields, pool.endpoints[member]->backend->identity);
  }
  const auto& key = pool.settings->sticky_key;
  if (!key || key->source != config::Key::Source::cookie) return;
  if (pool.settings->balancing.sticky_cookie) {
    if (lease.is_stand_in() && pool.balancer.cookie_names_member(sticky_key())) return;
    const std::string_view value = pool.balancer.cookie_value(member);
    if (value != sticky_key()) set_sticky_cookie(head.fields, key->name, value, is_https_);
  } else if (const std::string_view value = find_set_cookie(head.fields, key->name);
             !value.empty() && value != sticky_key()) {
    pool.balancer.learn_sticky(value, member, now, random);
  }
}

}  // namespace evenkeel::proxy
