#include "proxy/filters/header_rules.hpp"

#include <span>

#include "config/text.hpp"
#include "proxy/http/syntax.hpp"
#include "proxy/offload/query.hpp"
#include "proxy/routing/captures.hpp"
#include "proxy/routing/forgeries.hpp"
#include "proxy/routing/forwarded.hpp"
#include "proxy/routing/keys.hpp"
#include "proxy/transport/tls/channel.hpp"

namespace evenkeel::proxy {
namespace {

using From = config::Header::From;

std::span<const config::Header> pieces_of(const config::Header& header) {
  return header.from == From::format ? std::span(header.pieces) : std::span(&header, 1);
}

std::string_view certificate_pem(const Client::Handshake& handshake) {
  if (handshake.certificate_pem.empty() && handshake.channel != nullptr) {
    handshake.certificate_pem = offload::percent_encode(handshake.channel->peer_certificate_pem());
  }
  return handshake.certificate_pem;
}

std::string_view value_in(const Request& request, const config::Header& header) {
  const Client& client = request.client;
  switch (header.from) {
    case From::text:
      return header.value;
    case From::port: {
      const unsigned port =
          client.local_port != 0 ? client.local_port : client.listener->address.port;
      return port != 0 ? request.arena.keep(http::Digits(port)) : "";
    }
    case From::key:
      return extract_key(header.key, request);
    case From::scheme:
      return request.scheme();
    case From::request_id:
      return http::find_field(request.head.fields, "x-request-id").value_or("");
    case From::client_certificate:
      return client.tls ? std::string_view(client.tls->certificate_subject) : "";
    case From::client_certificate_pem:
      return client.tls && client.tls->has_certificate ? certificate_pem(*client.tls) : "";
    case From::forwarded:
      return forwarded_value(request);
    default:
      return {};
  }
}

void replace_values(std::span<const config::Replacement> rules, http::Fields& fields,
                    io::Arena& arena) {
  thread_local std::string value;
  for (const config::Replacement& rule : rules) {
    for (http::Field& field : fields) {
      if (!http::same_ignoring_case(field.name, rule.name)) continue;
      const std::string_view old = field.value.empty() ? "" : field.value;
      const Captures captures(*rule.pattern, old, rule.with);
      if (!captures) continue;

      value.assign(old.begin(), captures[0].begin());
      for (const auto& piece : rule.with.pieces) {
        value.append(piece.text).append(piece.group > 0 ? captures[piece.group] : "");
      }
      field.value = arena.keep(http::trim(value.append(captures[0].end(), old.end())));
    }
  }
}

}  // namespace

HeaderValues take_values(const config::HeaderRules& rules, const Request& request) {
  const auto is_unsafe = [](char c) { return config::is_control(c) && c != '\t'; };
  HeaderValues values;
  values.reserve(rules.set.size());
  for (const config::Header& header : rules.set) {
    for (const config::Header& piece : pieces_of(header)) {
      const std::string_view value = value_in(request, piece);
      const bool is_safe = piece.from == From::text || std::ranges::none_of(value, is_unsafe);
      values.push_back(is_safe ? value : "");
    }
  }
  return values;
}

void remove_and_replace(const config::HeaderRules& rules, http::Fields& fields, io::Arena& arena) {
  for (const std::string& name : rules.remove) {
    std::erase_if(fields, [&](const http::Field& field) { return is_named_by(field.name, name); });
  }
  replace_values(rules.replace, fields, arena);
  for (const config::Header& header : rules.set) {
    if (header.mode == config::Header::Mode::set) http::remove_field(fields, header.name);
  }
}

void apply_rules(const config::HeaderRules& rules, const HeaderValues& values,
                 const Request& request, std::string_view backend, http::Fields& fields) {
  remove_and_replace(rules, fields, request.arena);
  auto taken = values.begin();
  for (const config::Header& header : rules.set) {
    std::string_view value;
    for (const config::Header& piece : pieces_of(header)) {
      std::string_view text = *taken++;
      if (piece.from == From::backend) text = backend;
      if (piece.from == From::user) text = request.user;
      if (!text.empty()) value = value.empty() ? text : request.arena.keep(value, text);
    }
    if (header.from == From::format) value = http::trim(value);
    const bool is_needless =
        header.mode == config::Header::Mode::set_if_absent && http::find_field(fields, header.name);
    if (!is_needless && (header.from == From::text || !value.empty()))
      fields.emplace_back(header.name, value);
  }
}

void rewrite_request(const config::Route& route, const config::Settings& settings,
                     const Request& request, std::string_view target, http::RequestHead& head) {
  const config::HeaderRules& rules = route.request_headers;
  const HeaderValues values = take_values(rules, request);
  head.target = target;
  remove_forged_headers(route, settings, head.fields);
  set_forwarded(head, request);
  if (rules.empty()) return;

  // Host is a field for as long as the rules run. It stays as it was unless they leave a good one.
  if (!head.authority.empty()) head.fields.emplace_back("Host", head.authority);
  apply_rules(rules, values, request, {}, head.fields);
  const std::string_view host = http::find_field(head.fields, "host").value_or("");
  if (!host.empty() && http::is_valid_authority(host)) head.authority = host;
  http::remove_field(head.fields, "host");
}

}  // namespace evenkeel::proxy
