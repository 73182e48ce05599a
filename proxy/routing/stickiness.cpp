#include "proxy/routing/stickiness.hpp"

#include "proxy/http/syntax.hpp"
#include "proxy/routing/keys.hpp"

namespace evenkeel::proxy {

// A browser sends every cookie of the name, such as a stale one for another path or domain. The
// first of those that hold best counts.
std::string_view find_sticky_key(const upstream::Pool& pool, const Request& request) {
  const auto& key = pool.settings->sticky_key;
  if (!key) return {};
  if (key->source != config::Key::Source::cookie) {
    return extract_key(*key, request.head, request.client_ip);
  }
  const auto holds_better = [&](std::string_view one, std::string_view other) {
    const Time now = Clock::now();
    return pool.balancer.hold_of(one, now) > pool.balancer.hold_of(other, now);
  };
  std::string_view best;
  for (const http::Field& field : request.head.fields) {
    if (field.kind != http::FieldKind::cookie) continue;
    for (std::string_view list = field.value; !list.empty();) {
      const auto value = http::find_parameter(http::take_item(list, ';'), ';', key->name);
      if (value && !value->empty() && (best.empty() || holds_better(*value, best))) best = *value;
    }
  }
  return best;
}

void set_sticky_cookie(http::Fields& fields, std::string_view name, std::string_view value,
                       bool secure) {
  thread_local std::string cookie;
  cookie.assign(name).append("=").append(value).append("; Path=/; HttpOnly; SameSite=Lax");
  if (secure) cookie.append("; Secure");
  fields.emplace_back("Set-Cookie", cookie);
}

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

}  // namespace evenkeel::proxy
