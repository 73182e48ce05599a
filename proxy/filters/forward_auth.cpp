// `forward_auth`: asks a pool whether the request may go on.

#include "config/path.hpp"
#include "proxy/exchange/subrequest.hpp"
#include "proxy/filters/catalogue.hpp"
#include "proxy/http/syntax.hpp"
#include "proxy/routing/forgeries.hpp"
#include "proxy/routing/forwarded.hpp"

namespace evenkeel::proxy {
namespace {

constexpr ExchangeError broken_denial{.reason = "auth_unavailable"};

// The path is the one that the routes matched, so `/public/../admin` fools no service.
std::string_view normal_uri(const http::RequestHead& head, io::Arena& arena) {
  if (!head.target.starts_with('/')) return head.target;
  std::string scratch;
  return arena.keep(config::normalise_path(head.path(), scratch),
                    head.target.substr(head.path().size()));
}

http::RequestHead auth_request(RequestContext& context, const config::ForwardAuth& auth) {
  http::RequestHead head;
  head.method = "GET";
  head.target = auth.path;
  head.authority = context.head.authority;
  head.fields = context.head.fields;
  for (const std::string& name : auth.copy_headers) {
    // The service may be there to exchange the client's credentials for others.
    const http::FieldKind kind = http::kind_of(name);
    if (kind != http::FieldKind::authorization && kind != http::FieldKind::cookie)
      remove_every_spelling(head.fields, name);
  }
  // Some services prefer nginx's usual X-Original-* to X-Forwarded-*, and a client could forge
  // them.
  for (const char* name : {"expect", "trailer", "x-forwarded-method", "x-forwarded-uri",
                           "x-original-method", "x-original-uri", "x-original-url"}) {
    remove_every_spelling(head.fields, name);
  }
  remove_forged_headers(*context.route(), context.settings(), head.fields);
  set_forwarded(head, context.request);
  head.fields.emplace_back("X-Forwarded-Method", context.head.method);
  head.fields.emplace_back("X-Forwarded-Uri", normal_uri(context.head, context.arena));
  return head;
}

class ForwardAuthFilter final : public Filter {
 public:
  Step on_request(RequestContext& context) override {
    const config::ForwardAuth& auth = *context.route()->forward_auth;
    if (!subrequest_) {
      const upstream::Pool& pool = *context.snapshot()->pools_in_order[auth.pool];
      subrequest_.emplace(context, auth_request(context, auth), pool);
    }
    if (subrequest_->state() == Subrequest::State::waiting) return Step::pause;
    const auto& answer = subrequest_->head();
    if (!answer) return context.refuse(Error::auth_unavailable);
    if (answer->status / 100 != 2) return deny(context, *answer);

    subrequest_->discard_body();
    for (const std::string& name : auth.copy_headers)
      remove_every_spelling(context.head.fields, name);
    for (const http::Field& field : answer->fields) {
      const auto names_it = [&](std::string_view name) {
        return http::same_ignoring_case(name, field.name);
      };
      if (std::ranges::any_of(auth.copy_headers, names_it)) {
        // The service vouches for it, so it is not removed with a client's X-Forwarded-*.
        const bool is_forwarded = field.kind == http::FieldKind::forwarded_other;
        context.head.fields.emplace_back(field.name, field.value,
                                         is_forwarded ? http::FieldKind::other : field.kind);
      }
      if (names_it("set-cookie")) cookies_.push_back(field);
    }
    if (!auth.copy_headers.empty()) context.find_keys();
    return Step::next;
  }

  void on_response(RequestContext& /*context*/, Response& response) override {
    response.head.fields.insert(response.head.fields.end(), cookies_.begin(), cookies_.end());
  }

  void on_wake(RequestContext& context) override {
    BodySink* const client = relays_denial_ ? context.response_body : nullptr;
    if (client == nullptr || client->room() == 0) return;
    client->write(subrequest_->body());
    subrequest_->consume_body();
    if (subrequest_->state() == Subrequest::State::body) return client->flush();
    relays_denial_ = false;
    if (subrequest_->state() == Subrequest::State::failed) return context.abort(broken_denial);
    http::Fields no_trailers;
    client->end(no_trailers);
  }

  std::size_t held_bytes() const override { return subrequest_ ? subrequest_->held_bytes() : 0; }

 private:
  Step deny(RequestContext& context, const http::ResponseHead& answer) {
    context.respond(answer.status, "", "");
    context.response->head = answer;
    context.response->is_streamed = relays_denial_ = true;
    context.response->answer = metrics::Answer::auth_denied;
    return Step::respond;
  }

  std::optional<Subrequest> subrequest_;
  http::Fields cookies_;
  bool relays_denial_ = false;
};

}  // namespace

FilterFactory make_forward_auth_filter(FilterSetup& setup) {
  return setup.route.forward_auth ? for_each_request<ForwardAuthFilter>() : nullptr;
}

}  // namespace evenkeel::proxy
