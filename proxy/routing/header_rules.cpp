#include "proxy/routing/header_rules.hpp"

#include <deque>
#include <span>

#include "config/text.hpp"
#include "proxy/http/syntax.hpp"
#include "proxy/routing/captures.hpp"
#include "proxy/routing/forgeries.hpp"
#include "proxy/routing/forwarded.hpp"
#include "proxy/routing/keys.hpp"

namespace evenkeel::proxy {
namespace {

using From = config::Header::From;

bool is_from_request(const config::Header& header) {
  return header.from != From::text && header.from != From::backend;
}

std::string_view value_in(const Request& request, const config::Header& header) {
  const Client& client = request.client;
  switch (header.from) {
    case From::key:
      return extract_key(header.key, request.head, request.client_ip);
    case From::scheme:
      return request.scheme();
    case From::request_id:
      return http::find_field(request.head.fields, "x-request-id").value_or("");
    case From::client_certificate:
      return client.tls ? std::string_view(client.tls->certificate_subject) : "";
    default:
      return {};
  }
}

void replace_values(std::span<const config::Replacement> rules, http::Fields& fields) {
  thread_local std::deque<std::string> values;  // which stay put as it grows
  std::size_t used = 0;
  for (const config::Replacement& rule : rules) {
    for (http::Field& field : fields) {
      if (!http::same_ignoring_case(field.name, rule.name)) continue;
      const std::string_view old = field.value.empty() ? "" : field.value;
      const Captures captures(*rule.pattern, old, rule.with);
      if (!captures) continue;

      std::string& value = used++ < values.size() ? values[used - 1] : values.emplace_back();
      value.assign(old.begin(), captures[0].begin());
      for (const auto& piece : rule.with.pieces) {
        value.append(piece.text).append(piece.group > 0 ? captures[piece.group] : "");
      }
      field.value = http::trim(value.append(captures[0].end(), old.end()));
    }
  }
}

}  // namespace

void take_values(const config::HeaderRules& rules, const Request& request, io::Buffer& into) {
  for (const config::Header& header : rules.set) {
    if (!is_from_request(header)) continue;
    if (header.from == From::port) {
      const Client& client = request.client;
      const unsigned port =
          client.local_port != 0 ? client.local_port : client.listener->address.port;
      if (port != 0) into.append(http::Digits(port));
    } else if (const std::string_view value = value_in(request, header); std::ranges::none_of(
                   value, [](char c) { return config::is_control(c) && c != '\t'; })) {
      into.append(value);
    }
    into.append("\n");
  }
}

void apply_rules(const config::HeaderRules& rules, std::string_view taken, std::string_view backend,
                 http::Fields& fields) {
  for (const std::string& name : rules.remove) http::remove_field(fields, name);
  replace_values(rules.replace, fields);
  for (const config::Header& header : rules.set) {
    std::string_view value = header.from == From::backend ? backend : header.value;
    if (is_from_request(header)) value = http::take_item(taken, '\n');
    http::remove_field(fields, header.name);
    if (header.from == From::text || !value.empty()) fields.emplace_back(header.name, value);
  }
}

void rewrite_request(const config::Route& route, const config::Settings& settings,
                     const Request& request, std::string_view target, http::RequestHead& head) {
  const config::HeaderRules& rules = route.request_headers;
  if (rules.empty()) {
    head.target = target;
    remove_forged_headers(route, settings, head.fields);
    return set_forwarded(head, request.client, request.via_trusted_proxy);
  }
  thread_local std::string taken;
  io::Buffer values;
  take_values(rules, request, values);
  taken = values.view();
  head.target = target;
  remove_forged_headers(route, settings, head.fields);
  set_forwarded(head, request.client, request.via_trusted_proxy);

  // Host is a field for as long as the rules run. It stays as it was unless they leave a good one.
  if (!head.authority.empty()) head.fields.emplace_back("Host", head.authority);
  apply_rules(rules, taken, {}, head.fields);
  const std::string_view host = http::find_field(head.fields, "host").value_or("");
  if (!host.empty() && http::is_valid_authority(host)) head.authority = host;
  http::remove_field(head.fields, "host");
}

}  // namespace evenkeel::proxy
