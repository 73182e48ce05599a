#include "proxy/routing/conditions.hpp"

#include "proxy/http/syntax.hpp"
#include "proxy/routing/forwarded.hpp"

namespace evenkeel::proxy {
namespace {

// Some servers take `delete` for DELETE.
bool allows_method(const config::Conditions& conditions, std::string_view method) {
  return std::ranges::any_of(conditions.methods, [&](const std::string& allowed) {
    return http::same_ignoring_case(allowed, method);
  });
}

bool has_wanted_header(const Request& request, const config::Conditions::Header& wanted) {
  if (wanted.name == "upgrade") {
    return std::ranges::any_of(wanted.values, [&](const std::string& protocol) {
      return http::same_ignoring_case(protocol, request.head.upgrade);
    });
  }
  return std::ranges::any_of(request.head.fields, [&](const http::Field& field) {
    return http::same_ignoring_case(field.name, wanted.name) &&
           (request.via_trusted_proxy || !is_forwarded(field.kind)) &&
           std::ranges::binary_search(wanted.values, field.value, std::less());
  });
}

bool allows_client(const config::Conditions& conditions, std::string_view client_ip) {
  const auto ip = config::IpAddress::parse(client_ip);
  if (!ip) return conditions.unix_clients;
  return std::ranges::any_of(conditions.client_ips,
                             [&](const config::Cidr& network) { return network.contains(*ip); });
}

}  // namespace

std::string_view unmet_condition(const config::Route& route, const Request& request) {
  const config::Conditions& conditions = route.conditions;
  if (!conditions.methods.empty() && !allows_method(conditions, request.head.method))
    return "methods";
  for (const auto& wanted : conditions.headers) {
    if (!has_wanted_header(request, wanted)) return "headers";
  }
  if (conditions.names_clients() && !allows_client(conditions, request.client_ip))
    return "client_ips";
  if (route.https_port && request.is_https) return "redirect_to_https";
  return {};
}

}  // namespace evenkeel::proxy
