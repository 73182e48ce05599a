#include "proxy/routing/conditions.hpp"

#include "proxy/http/syntax.hpp"
#include "proxy/routing/forwarded.hpp"
#include "proxy/routing/keys.hpp"
#include "proxy/routing/normalisations.hpp"
#include "proxy/routing/pattern_set.hpp"

namespace evenkeel::proxy {
namespace {

// Some servers take `delete` for DELETE.
bool allows_method(const config::Conditions& conditions, std::string_view method) {
  return std::ranges::any_of(conditions.methods, [&](const std::string& allowed) {
    return http::same_ignoring_case(allowed, method);
  });
}

bool is_wanted(const config::Conditions::Field& wanted, std::string_view value) {
  return std::ranges::binary_search(wanted.values, value, std::less()) ||
         std::ranges::any_of(wanted.patterns, [&](const config::Pattern& pattern) {
           return matches(*pattern, value);
         });
}

// Backends differ on which of several counts, and on how each is decoded, so any will do.
bool has_wanted_parameter(std::string_view list, char separator,
                          const config::Conditions::Field& wanted) {
  thread_local std::string scratch;
  while (!list.empty()) {
    std::string_view pair = http::take_item(list, separator);
    const std::string_view name = http::take_item(pair, '=');
    if (name != wanted.name && decoded_form(name, scratch) != wanted.name) continue;
    const std::string_view value = separator == ';' ? without_quotes(http::trim(pair)) : pair;
    if (is_wanted(wanted, value) || is_wanted(wanted, decoded_form(value, scratch))) return true;
    scratch.clear();
    decode_escapes(value, scratch);
    if (is_wanted(wanted, scratch)) return true;
  }
  return false;
}

bool has_wanted_cookie(const Request& request, const config::Conditions::Field& wanted) {
  return std::ranges::any_of(request.head.fields, [&](const http::Field& field) {
    return field.kind == http::FieldKind::cookie && has_wanted_parameter(field.value, ';', wanted);
  });
}

bool has_wanted_header(const Request& request, const config::Conditions::Field& wanted) {
  if (wanted.name == "upgrade") {
    if (!request.head.upgrade.empty() && is_wanted(wanted, request.head.upgrade)) return true;
    return std::ranges::any_of(wanted.values, [&](const std::string& protocol) {
      return http::same_ignoring_case(protocol, request.head.upgrade);
    });
  }
  return std::ranges::any_of(request.head.fields, [&](const http::Field& field) {
    return http::same_ignoring_case(field.name, wanted.name) &&
           (request.via_trusted_proxy || !is_forwarded(field.kind)) &&
           is_wanted(wanted, field.value);
  });
}

bool allows_client(const config::Conditions& conditions, std::string_view client_ip) {
  const auto ip = IpAddress::parse(client_ip);
  if (!ip) return conditions.unix_clients;
  return std::ranges::any_of(conditions.client_ips,
                             [&](const Cidr& network) { return network.contains(*ip); });
}

}  // namespace

std::string_view unmet_condition(const config::Route& route, const Request& request) {
  const config::Conditions& conditions = route.conditions;
  if (!conditions.methods.empty() && !allows_method(conditions, request.head.method))
    return "methods";
  for (const auto& wanted : conditions.headers) {
    if (!has_wanted_header(request, wanted)) return "headers";
  }
  for (const auto& wanted : conditions.query) {
    if (!has_wanted_parameter(request.head.query(), '&', wanted)) return "query parameters";
  }
  for (const auto& wanted : conditions.cookies) {
    if (!has_wanted_cookie(request, wanted)) return "cookies";
  }
  if (conditions.names_clients() && !allows_client(conditions, request.client_ip))
    return "client_ips";
  if (route.https_port && request.is_https) return "redirect_to_https";
  return {};
}

}  // namespace evenkeel::proxy
