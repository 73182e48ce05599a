#include <algorithm>

#include "config/sections/sections.hpp"
#include "config/text.hpp"
#include "config/values/endpoint.hpp"

namespace evenkeel::config {
namespace {

// Services, namespaces and ports are all named by DNS labels (RFC 1123), which are safe in a URL.
std::optional<std::string_view> read_dns_label(const Value& value) {
  const auto text = value.text();
  if (!text) return std::nullopt;
  const auto is_allowed = [](char c) { return (c >= 'a' && c <= 'z') || is_digit(c) || c == '-'; };
  if (text->empty() || text->size() > 63 || !std::ranges::all_of(*text, is_allowed)) {
    return value.invalid("write the bare name: up to 63 lower-case letters, digits and hyphens");
  }
  return text;
}

std::optional<std::string_view> read_api_server(const Value& value) {
  auto url = value.text();
  if (!url) return std::nullopt;
  while (url->ends_with('/')) url->remove_suffix(1);
  if (url->starts_with("https://") || url->starts_with("http://")) {
    const auto rest = url->substr(url->find("//") + 2);
    if (host_of(rest.substr(0, rest.find('/'))) && !contains_any(rest, "?#") &&
        std::ranges::all_of(rest, is_visible)) {
      return url;
    }
  }
  return value.invalid("write a URL, such as https://127.0.0.1:6443");
}

}  // namespace

std::optional<BackendSource::Id> read_service(const Value& value) {
  const Section section(value, {"service", "namespace", "port"});
  BackendSource::Id id{BackendSource::Kind::kubernetes};
  assign(id.name, read_dns_label(section.require("service", "web")));
  assign(id.namespace_name, read_dns_label(section["namespace"]));
  const Value port = section["port"];
  if (std::ranges::any_of(port.text().value_or(""), is_letter)) {
    assign(id.port, read_dns_label(port));
  } else if (const auto number = port.integer(1, UINT16_MAX, "the port's name")) {
    id.port = std::to_string(*number);
  }
  return id.name.empty() ? std::nullopt : std::optional(id);
}

Kubernetes read_kubernetes(const Value& value, const std::vector<Pool>& pools) {
  const Section section(value, {"server", "token_file", "ca"});
  Kubernetes kubernetes{.token_file = section["token_file"].file(), .ca = section["ca"].file()};
  assign(kubernetes.server, read_api_server(section["server"]));
  if (kubernetes.server.starts_with("http://")) section.forbid({"ca"}, "with an http:// server");

  const bool is_used = std::ranges::any_of(pools, [](const Pool& pool) {
    return std::ranges::any_of(pool.sources, [](const BackendSource& source) {
      return source.id.kind == BackendSource::Kind::kubernetes;
    });
  });
  // Not an error, since the last pool that used it may be in another team's file.
  if (value && !is_used) {
    value.warn(R"("kubernetes" does nothing, since no pool has its backends from there)",
               "add {kubernetes: {service: web}} to a pool's backends, or remove it");
  }
  return kubernetes;
}

}  // namespace evenkeel::config
