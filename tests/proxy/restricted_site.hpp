#pragma once

#include <algorithm>
#include <cctype>
#include <string>
#include <vector>

#include "config/loader.hpp"
#include "config/route.hpp"
#include "proxy/filters/header_rules.hpp"
#include "proxy/routing/forwarded.hpp"
#include "proxy/routing/router.hpp"

// A site with access rules, and models of the servers behind it, which share no code with the
// proxy.
namespace evenkeel::proxy::restricted_site {

inline constexpr std::string_view file = R"(
listeners: [127.0.0.1:8080, {name: staff, address: 127.0.0.1:8081}]
routes:
  - {listeners: [staff], host: staff.test, pool: web}
  - {host: staff.test, path_regex: '\.css$', pool: web}
  - {host: staff.test, redirect: /}
  - {path_prefix: /admin, client_ips: [10.0.0.0/8], pool: web}
  - {path_prefix: /admin, respond: {status: 403}}
  - {path_prefix: /admin/open, pool: web}
  - {path: /x/secret, respond: {status: 403}}
  - {host: [admin.test, "*.admin.test"], respond: {status: 403}}
  - {path_prefix: /v1, rewrite: /static, pool: web}
  - {path_regex: '^/img(.*)', rewrite: /static/$1, pool: web}
  - {path_regex: '^/cut(.*)x(.*)', rewrite: /static/$2$1?from=$1, pool: web}
  - {path_regex: '^/go(.*)', redirect: "https://a.test$1"}
  - {path_regex: '^/in(.*)', redirect: $1}
  - {path_prefix: /keep, strip_prefix: true, redirect: {to: /, keep_path: true}}
  - pool: web
    request_headers:
      set: {X-Q: {from: "query:q"}, X-C: {from: "cookie:c"}, X-U: {from: uri}}
      replace: {Cookie: {pattern: '(a*)=(b)?', with: $2$1}}
)";

inline std::string decoded(const std::string& text) {
  std::string result;
  for (std::size_t at = 0; at < text.size(); ++at) {
    const auto is_hex = [&](std::size_t i) {
      return i < text.size() && std::isxdigit(static_cast<unsigned char>(text[i])) != 0;
    };
    if (text[at] == '%' && is_hex(at + 1) && is_hex(at + 2)) {
      result += static_cast<char>(std::stoi(text.substr(at + 1, 2), nullptr, 16));
      at += 2;
    } else {
      result += text[at];
    }
  }
  return result;
}

// Each bit of `steps` is one thing that some servers do and others do not.
inline std::string as_read(std::string_view target, unsigned steps) {
  const auto does = [&](unsigned bit) { return (steps >> bit & 1U) != 0; };
  std::string path(target.substr(0, target.find_first_of(does(0) ? "?#" : "?")));
  for (std::size_t at = 0; does(1) && (at = path.find(';')) != std::string::npos;) {
    path.erase(at, path.find('/', at) - at);
  }
  if (does(2)) path = decoded(path);
  if (does(3)) path = decoded(path);
  if (does(4)) std::ranges::replace(path, '\\', '/');

  std::vector<std::string> segments;
  for (std::size_t start = 1, end = 0; start <= path.size(); start = end + 1) {
    end = std::min(path.find('/', start), path.size());
    std::string segment = path.substr(start, end - start);
    if (does(5)) segment = segment.substr(0, segment.find(';'));
    if (does(6) && segment == ".." && !segments.empty()) segments.pop_back();
    const bool is_dropped = (does(6) && (segment == "." || segment == "..")) ||
                            (does(7) && segment.empty() && end < path.size());
    if (!is_dropped) segments.push_back(segment);
  }
  std::string result;
  for (const std::string& segment : segments) result += '/' + segment;
  return result;
}

inline bool is_under(const std::string& path, const std::string& prefix) {
  return path == prefix || path.starts_with(prefix + '/');
}

// Of staff.test, only the style sheets are offered outside the staff's listener.
inline bool is_restricted(std::string_view host, const std::string& path) {
  if (host == "staff.test") return !path.ends_with(".css");
  return (is_under(path, "/admin") && !is_under(path, "/admin/open")) || path == "/x/secret";
}

inline bool names_restricted_host(std::string_view authority) {
  std::string host = decoded(std::string(authority));
  std::erase_if(host, [](char c) { return c == '[' || c == ']'; });
  host = '.' + host.substr(0, host.find(':'));
  while (host.ends_with('.')) host.pop_back();
  for (char& c : host) c = static_cast<char>(std::tolower(static_cast<unsigned char>(c)));
  return host.ends_with(".admin.test");
}

inline std::string fault_in_location(std::string_view location) {
  constexpr std::string_view origin = "https://a.test";
  const bool is_absolute = location.starts_with(origin);
  const std::string_view rest = location.substr(is_absolute ? origin.size() : 0);
  const bool keeps_host = is_absolute ? rest.empty() || rest.starts_with('/')
                                      : rest.starts_with('/') && rest.find_first_of("/\\", 1) != 1;
  const bool is_text = std::ranges::all_of(rest, [](char c) { return c > ' ' && c < 0x7f; });
  return keeps_host && is_text ? "" : "redirects to " + std::string(location);
}

inline std::string fault_in_forwarded(const http::RequestHead& head, bool is_rewritten) {
  if (names_restricted_host(head.authority))
    return "reaches the host " + std::string(head.authority);
  for (const http::Field& field : head.fields) {
    if (field.value.find_first_of("\r\n") != std::string_view::npos) return "adds a header";
  }
  for (unsigned steps = 0; steps < 256 && head.target != "*"; ++steps) {
    const std::string path = as_read(head.target, steps);
    if (is_restricted(head.authority, path) || (is_rewritten && !is_under(path, "/static"))) {
      return "is sent as " + std::string(head.target) + ", which can be read as " + path;
    }
  }
  return "";
}

struct Visit {
  bool was_forwarded = false;
  std::string fault;  // empty if all is well
};

// A request from outside.
template <bool RawTarget = false>
Visit visit(http::RequestHead& head) {
  static const std::string pools =
      RawTarget ? "pools: {web: {backends: [], raw_target: true}}" : "pools: {web: {backends: []}}";
  static const config::Settings settings =
      config::load({std::string(file) + pools}, "/lb.yaml").settings.value();
  static const Router router(settings);
  static const Client client{.ip_text = "192.0.2.1",
                             .listener = std::make_shared<config::Listener>(settings.listeners[0])};
  io::Arena arena;
  Request request{head, client, arena};
  identify(request, settings);
  const Decision decision = router.decide(request);
  if (decision.refusal || decision.route->respond) return {};
  if (decision.route->redirect) return {false, fault_in_location(decision.target)};
  rewrite_request(*decision.route, settings, request, decision.target, head);
  return {true, fault_in_forwarded(head, decision.route->rewrite.has_value())};
}

}  // namespace evenkeel::proxy::restricted_site
