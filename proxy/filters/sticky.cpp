// `sticky`: sets or learns the cookie that keeps a client on one backend.

#include "proxy/filters/catalogue.hpp"
#include "proxy/http/syntax.hpp"

namespace evenkeel::proxy {
namespace {

// The last one counts, but an empty one only clears a cookie of some other path (RFC 6265, 5.3).
std::string_view find_set_cookie(const http::Fields& fields, std::string_view name) {
  std::string_view found;
  for (const http::Field& field : fields) {
    if (!http::same_ignoring_case(field.name, "set-cookie")) continue;
    const auto value =
        http::find_parameter(field.value.substr(0, field.value.find(';')), ';', name);
    if (value && !value->empty()) found = *value;
  }
  return found;
}

class StickyFilter final : public Filter {
 public:
  void on_response(RequestContext& context, Response& response) override {
    if (response.pool == nullptr) return;
    const config::Pool& settings = *response.pool->settings;
    const balancer::Pool& balancer = response.pool->balancer;
    const auto& key = settings.sticky_key;
    if (!key || key->source != config::Key::Source::cookie) return;

    http::Fields& fields = response.head.fields;
    const std::size_t member = response.lease->member();
    if (!settings.balancing.sticky_cookie) {
      const std::string_view value = find_set_cookie(fields, key->name);
      if (value.empty() || value == context.sticky_key) return;
      return balancer.learn_sticky(value, member, Clock::now(), context.random);
    }
    if (response.lease->is_diverted() && balancer.cookie_names_member(context.sticky_key)) return;
    const std::string_view value = balancer.cookie_value(member);
    if (value == context.sticky_key) return;
    fields.emplace_back(
        "Set-Cookie", context.arena.keep(key->name, "=", value, "; Path=/; HttpOnly; SameSite=Lax",
                                         context.request.is_https ? "; Secure" : ""));
  }
};

}  // namespace

FilterFactory make_sticky_filter(FilterSetup& setup) {
  const bool is_sticky = std::ranges::any_of(setup.route.pools, [&](const auto& weighted) {
    return setup.settings.pools[weighted.pool].sticky_key.has_value();
  });
  return is_sticky ? for_each_request<StickyFilter>() : nullptr;
}

}  // namespace evenkeel::proxy
