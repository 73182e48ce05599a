#include "proxy/routing/rewriting.hpp"

#include "proxy/http/syntax.hpp"
#include "proxy/routing/router.hpp"

namespace evenkeel::proxy {
namespace {

using http::FieldKind;

bool is_trusted(const config::IpAddress& ip, std::span<const config::Cidr> trusted) {
  return std::ranges::any_of(trusted, [&](const config::Cidr& cidr) { return cidr.contains(ip); });
}

// Some proxies add a port, or brackets.
std::optional<config::IpAddress> parse_hop(std::string_view text) {
  if (auto ip = config::IpAddress::parse(text)) return ip;
  text = http::without_port(text);
  if (text.starts_with('[')) text = text.substr(1, text.size() - 2);
  return config::IpAddress::parse(text);
}

// Every X-Forwarded-For field as one list, with ", " after each.
std::string& join_hops(const http::Fields& fields, std::string& into) {
  into.clear();
  for (const http::Field& field : fields) {
    if (field.kind == FieldKind::forwarded_for && !field.value.empty()) {
      into.append(field.value).append(", ");
    }
  }
  return into;
}

void set_forwarded(http::RequestHead& head, const Client& client, bool believed) {
  http::Fields& fields = head.fields;
  thread_local std::string scratch;
  const std::string_view hops =
      believed ? join_hops(fields, scratch).append(client.ip_text) : client.ip_text;
  std::erase_if(fields, [&](const http::Field& field) {
    return field.kind == FieldKind::forwarded_for ||
           (!believed && field.kind > FieldKind::forwarded_for);
  });

  const auto lacks = [&](FieldKind kind) {
    return !believed || std::ranges::find(fields, kind, &http::Field::kind) == fields.end();
  };
  fields.emplace_back("X-Forwarded-For", hops, FieldKind::forwarded_for);
  if (lacks(FieldKind::forwarded_proto)) {
    fields.emplace_back("X-Forwarded-Proto", client.scheme(), FieldKind::forwarded_proto);
  }
  if (lacks(FieldKind::forwarded_host) && !head.authority.empty()) {
    fields.emplace_back("X-Forwarded-Host", head.authority, FieldKind::forwarded_host);
  }
}

}  // namespace

std::string_view find_client_ip(const http::RequestHead& head, const Client& client,
                                std::span<const config::Cidr> trusted) {
  if (!is_trusted(client.ip, trusted)) return client.ip_text;
  thread_local std::string scratch;
  std::string_view hops = join_hops(head.fields, scratch);
  config::IpAddress ip = client.ip;
  while (!hops.empty() && is_trusted(ip, trusted)) {
    const std::size_t start = hops.rfind(',') + 1;  // zero if there is no comma
    const std::string_view item = http::trim(hops.substr(start));
    hops = hops.substr(0, std::max<std::size_t>(start, 1) - 1);
    if (item.empty()) continue;
    const auto hop = parse_hop(item);
    if (!hop) break;  // whatever stands to the left of it, nobody has vouched for
    ip = *hop;
  }
  return ip.write_to(scratch);
}

void rewrite_request(http::RequestHead& head, const Client& client,
                     std::span<const config::Cidr> trusted, const config::Route& route) {
  set_forwarded(head, client, is_trusted(client.ip, trusted));
  if (route.strip_prefix) {
    thread_local std::string scratch;
    head.target = strip_prefix(head.target, route.path_prefix, scratch);
  }
  apply_rules(route.request_headers, head.fields);
  if (route.request_headers.set.empty()) return;
  if (const auto host = http::find_field(head.fields, "host")) {
    head.authority = *host;
    http::remove_field(head.fields, "host");
  }
}

void apply_rules(const config::HeaderRules& rules, http::Fields& fields) {
  for (const std::string& name : rules.remove) http::remove_field(fields, name);
  for (const config::Header& header : rules.set) {
    http::remove_field(fields, header.name);
    fields.emplace_back(header.name, header.value);
  }
}

void set_sticky_cookie(http::Fields& fields, std::string_view name, std::string_view value,
                       bool secure) {
  thread_local std::string cookie;
  cookie.assign(name).append("=").append(value).append("; Path=/; HttpOnly; SameSite=Lax");
  if (secure) cookie.append("; Secure");
  fields.emplace_back("Set-Cookie", cookie);
}

}  // namespace evenkeel::proxy
