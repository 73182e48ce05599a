#include "proxy/routing/forwarded.hpp"

#include <span>

#include "config/text.hpp"
#include "proxy/http/syntax.hpp"

namespace evenkeel::proxy {
namespace {

using http::FieldKind;

bool is_trusted(const IpAddress& ip, std::span<const Cidr> trusted) {
  return std::ranges::any_of(trusted, [&](const Cidr& cidr) { return cidr.contains(ip); });
}

// Some proxies add a port, or brackets.
std::optional<IpAddress> parse_hop(std::string_view text) {
  if (auto ip = IpAddress::parse(text)) return ip;
  text = http::without_port(text);
  if (text.starts_with('[')) text = text.substr(1, text.size() - 2);
  return IpAddress::parse(text);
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

bool is_trusted_peer(const Client& client, const config::Settings& settings) {
  return client.is_unix_peer() ? settings.trusts_unix_peers
                               : is_trusted(client.ip, settings.trusted_proxies);
}

// In a list, the first is the client's own.
bool came_over_https(const http::Fields& fields, const Client& peer) {
  const auto field = std::ranges::find(fields, FieldKind::forwarded_proto, &http::Field::kind);
  if (field == fields.end()) return peer.secure();
  std::string_view list = field->value;
  const std::string_view scheme = http::take_item(list);
  const auto is = [&](std::string_view word) { return http::same_ignoring_case(scheme, word); };
  return is("https") || is("wss") || (peer.secure() && !is("http") && !is("ws"));
}

std::string_view client_ip_behind_proxies(const Request& request,
                                          const config::Settings& settings) {
  thread_local std::string scratch;
  std::string_view hops = join_hops(request.head.fields, scratch);
  std::optional<IpAddress> ip;
  while (!hops.empty() && (!ip || is_trusted(*ip, settings.trusted_proxies))) {
    const std::size_t start = hops.rfind(',') + 1;  // zero if there is no comma
    const std::string_view item = http::trim(hops.substr(start));
    hops = hops.substr(0, std::max<std::size_t>(start, 1) - 1);
    if (item.empty()) continue;
    const auto hop = parse_hop(item);
    if (!hop) break;  // whatever stands to the left of it, nobody has vouched for
    ip = hop;
  }
  return ip ? request.arena.keep(ip->write_to(scratch)) : std::string_view(request.client.ip_text);
}

}  // namespace

void identify(Request& request, const config::Settings& settings) {
  const Client& client = request.client;
  const bool trusted = request.via_trusted_proxy = is_trusted_peer(client, settings);
  request.client_ip = trusted ? client_ip_behind_proxies(request, settings) : client.ip_text;
  request.is_https = trusted ? came_over_https(request.head.fields, client) : client.secure();
}

std::string_view forwarded_value(const Request& request) {
  std::string value;
  for (const http::Field& field : request.head.fields) {
    if (request.via_trusted_proxy && !field.value.empty() &&
        http::same_ignoring_case(field.name, "forwarded")) {
      value.append(field.value).append(", ");
    }
  }
  const bool is_first = value.empty();
  const std::string_view ip = is_first ? request.client_ip : request.client.ip_text;
  if (config::contains_any(ip, ":")) {
    value.append("for=\"[").append(ip).append("]\"");
  } else {
    value.append("for=").append(ip == "unix" ? "unknown" : ip);
  }
  if (const std::string_view host = request.head.authority; !host.empty()) {
    const std::string_view mark = config::is_token(host) ? "" : "\"";
    value.append(";host=").append(mark).append(host).append(mark);
  }
  return request.arena.keep(value,
                            ";proto=", is_first ? request.scheme() : request.client.scheme());
}

void set_forwarded(http::RequestHead& head, const Request& request) {
  http::Fields& fields = head.fields;
  const Client& client = request.client;
  const bool via_trusted_proxy = request.via_trusted_proxy;
  std::string_view hops = client.ip_text;
  if (via_trusted_proxy) {
    thread_local std::string scratch;
    hops = request.arena.keep(join_hops(fields, scratch), hops);
  }
  std::erase_if(fields, [&](const http::Field& field) {
    return field.kind == FieldKind::forwarded_for ||
           (!via_trusted_proxy && field.kind > FieldKind::forwarded_for);
  });

  const auto lacks = [&](FieldKind kind) {
    return !via_trusted_proxy ||
           std::ranges::find(fields, kind, &http::Field::kind) == fields.end();
  };
  fields.emplace_back("X-Forwarded-For", hops, FieldKind::forwarded_for);
  if (lacks(FieldKind::forwarded_proto)) {
    fields.emplace_back("X-Forwarded-Proto", client.scheme(), FieldKind::forwarded_proto);
  }
  if (lacks(FieldKind::forwarded_host) && !head.authority.empty()) {
    fields.emplace_back("X-Forwarded-Host", head.authority, FieldKind::forwarded_host);
  }
}

}  // namespace evenkeel::proxy
