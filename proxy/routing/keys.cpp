#include "proxy/routing/keys.hpp"

#include <algorithm>

#include "config/path.hpp"
#include "proxy/http/syntax.hpp"
#include "proxy/routing/normalisations.hpp"
#include "proxy/upstream/pool.hpp"

namespace evenkeel::proxy {
namespace {

std::string_view find_cookie(const http::Fields& fields, std::string_view name) {
  for (const http::Field& field : fields) {
    if (field.kind != http::FieldKind::cookie) continue;
    if (const auto value = http::find_parameter(field.value, ';', name)) return *value;
  }
  return {};
}

std::string_view find_however_spelt(std::string_view query, std::string_view name) {
  thread_local std::string wanted;
  thread_local std::string found;
  decoded_form(name, wanted);
  while (!query.empty()) {
    std::string_view pair = http::take_item(query, '&');
    if (decoded_form(http::take_item(pair, '='), found) == wanted) return pair;
  }
  return {};
}

}  // namespace

std::string_view decoded_form(std::string_view text, std::string& into) {
  into.clear();
  decode_escapes(text, into);
  std::ranges::replace(into, '+', ' ');
  return into;
}

std::string_view without_quotes(std::string_view value) {
  const bool is_quoted = value.size() >= 2 && value.starts_with('"') && value.ends_with('"');
  return is_quoted ? value.substr(1, value.size() - 2) : value;
}

std::string_view extract_key(const config::Key& key, const Request& request) {
  const http::RequestHead& head = request.head;
  using enum config::Key::Source;
  thread_local std::string scratch;
  switch (key.source) {
    case host:
      return request.arena.keep(http::plain_host(head.authority, scratch));
    case path:
      return head.path();
    case uri:
      return head.target;
    case header:
      if (http::same_ignoring_case(key.name, "host")) return head.authority;
      return http::find_field(head.fields, key.name).value_or("");
    case cookie:
      return find_cookie(head.fields, key.name);
    case query:
      return http::find_parameter(head.query(), '&', key.name).value_or("");
    case client_ip:
      break;
  }
  return request.client_ip;
}

std::string_view extract_plain_key(const config::Key& key, const Request& request) {
  const http::RequestHead& head = request.head;
  using enum config::Key::Source;
  thread_local std::string plain;
  thread_local std::string scratch;
  switch (key.source) {
    case query:
      return request.arena.keep(decoded_form(find_however_spelt(head.query(), key.name), plain));
    case cookie:
      return request.arena.keep(
          decoded_form(without_quotes(find_cookie(head.fields, key.name)), plain));
    case path:
    case uri:
      if (!head.target.starts_with('/')) return head.target;
      plain.clear();
      decode_escapes(config::normalise_path(head.path(), scratch), plain);
      if (key.source == uri) plain.append("?").append(decoded_form(head.query(), scratch));
      return request.arena.keep(plain);
    default:
      return extract_key(key, request);
  }
}

// A browser sends every cookie of the name, such as a stale one for another path or domain. The
// first of those that hold best counts.
std::string_view find_sticky_key(const upstream::Pool& pool, const Request& request) {
  const auto& key = pool.settings->sticky_key;
  if (!key) return {};
  if (key->source != config::Key::Source::cookie) {
    return extract_key(*key, request);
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

}  // namespace evenkeel::proxy
