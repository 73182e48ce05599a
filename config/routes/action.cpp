#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "config/path.hpp"
#include "config/routes/reading.hpp"
#include "config/text.hpp"
#include "config/values/endpoint.hpp"
#include "config/values/foreign_words.hpp"

namespace evenkeel::config {
namespace {

// A wrong pattern has been reported, and must not bring a second complaint about its groups.
std::optional<Template> read_path_template(const Value& value, std::string_view text,
                                           const Section& section, const Route& route) {
  if (section["path_regex"] && !route.path.pattern) return Template{};
  return read_template(value, text, route.path.pattern);
}

std::vector<WeightedPool> read_weighted_pools(const Value& value, const Names& pools) {
  std::vector<WeightedPool> shares;
  for (const auto& entry : value.entries()) {
    const auto pool = pools.read(entry.key());
    const double weight = entry.number(0, balancer::max_weight).value_or(1);
    if (weight > 0) shares.push_back({pool.value_or(0), weight});
  }
  if (value.is_map() && shares.empty()) {
    value.reject("the weights sum to nothing", "give a pool a share, as in {web: 95, canary: 5}");
  }
  return shares;
}

std::optional<Template> read_rewrite(const Section& section, const Route& route) {
  const auto value = section["rewrite"];
  const auto text = value.text();
  if (!text || reject_backslash_group(value, *text)) return std::nullopt;
  if (!(text->starts_with('/') || text->starts_with('$')) || contains_any(*text, "#") ||
      !std::ranges::all_of(*text, is_visible)) {
    return value.invalid("write a path such as /v2, in ASCII, with a space as %20");
  }
  const auto path = text->substr(0, text->find('?'));
  if (has_dot_segment(path)) return value.invalid("write the path with no . or .. in it");
  const bool keeps_rest = !section["path"] && !section["path_regex"];
  if (keeps_rest && path != *text) {
    return value.invalid(R"(a prefix has no query: match with "path" or "path_regex" to add one)");
  }
  return read_path_template(value, *text, section, route);
}

void read_forwarding(const Section& section, const Names& pools, Route& route) {
  if (section["pools"]) {
    route.pools = read_weighted_pools(section["pools"], pools);
    route.split_by = read_key(section["split_by"]);
  } else {
    const auto pool =
        pools.read(section.require("pool", "web (or pools, files, redirect or respond)"));
    route.pools = {{pool.value_or(0)}};
    section.forbid({"split_by"}, "with one pool",
                   "write pools: {web: 95, canary: 5}, or remove it");
  }

  const Section timeouts(section["timeouts"], {"connect", "response", "stream_idle"});
  route.timeouts = {timeouts["connect"].duration(), timeouts["response"].duration(),
                    timeouts["stream_idle"].duration_or_off()};
  route.body_bytes = read_body_limit(section["body_bytes"]);
}

// The length of the scheme and host that a target starts with. A capture may follow them only
// where it stands for a path, as in https://a.test$1.
std::optional<std::size_t> read_origin(const Value& value, std::string_view to) {
  if ((to.starts_with('/') && !to.starts_with("//")) || to.starts_with('$')) return 0;
  const std::size_t slashes = to.find("//");
  const std::string scheme = lower_case(to.substr(0, slashes));
  if (slashes == std::string_view::npos ||
      (scheme != "http:" && scheme != "https:" && !scheme.empty())) {
    return value.invalid("write a URL such as https://a.test/new, or a path such as /new");
  }
  const std::size_t start = slashes + 2;
  const auto authority = to.substr(start, to.find_first_of("/?#", start) - start);
  const auto host = authority.substr(0, authority.find('$'));
  const auto captures = authority.substr(host.size());
  if (!captures.empty() && (host.empty() || host.ends_with('.') || !host_of(host) ||
                            captures.find_first_not_of("$123456789") != std::string_view::npos)) {
    return value.invalid(
        "the host must be written out: nothing from a request may change it; "
        "keep_path: true adds the request's path");
  }
  if (!host_of(host)) return value.invalid("the host must be an IP address or a host name");
  return start + host.size();
}

Redirect read_redirect(const Section& route_section, const Route& route) {
  static constexpr std::array<std::string_view, 5> statuses{"301", "302", "303", "307", "308"};
  const auto value = route_section["redirect"];
  const Section section(value.is_scalar() ? value.absent() : value,
                        {"to", "status", "keep_path", "keep_query"});
  Redirect redirect;
  assign(redirect.status, parse_digits(section["status"].one_of(statuses).value_or("")));
  assign(redirect.keep_path, section["keep_path"].boolean());
  redirect.keep_query = section["keep_query"].boolean().value_or(redirect.keep_path);

  const auto to = value.is_scalar() ? value : section.require("to", "https://a.test");
  const auto text = to.text();
  if (!text || reject_backslash_group(to, *text)) return redirect;
  if (!std::ranges::all_of(*text, is_visible) || contains_any(*text, "\\")) {
    to.invalid("write it in ASCII with no backslash, and a space as %20");
  } else if (redirect.keep_path && contains_any(*text, "?#")) {
    to.invalid("with keep_path the request's path and query follow it, so it ends in a path");
  } else if (const auto origin = read_origin(to, *text)) {
    redirect.origin = text->substr(0, *origin);
    assign(redirect.rest, read_path_template(to, text->substr(*origin), route_section, route));
  }
  return redirect;
}

Respond read_respond(const Value& value, Pages& pages) {
  const Section section(value, {"status", "body", "file", "close"});
  if (section["close"].boolean().value_or(false)) {
    section.forbid({"status", "body", "file"}, "with close: true, which sends no response");
    return {.status = 444, .closes = true};  // as nginx logs it
  }
  Respond respond;
  assign(respond.status, section["status"].integer(200, 599));
  if (respond.status == 204 || respond.status == 205 || respond.status == 304) {
    if (section["file"] || section["body"].exact_text() != "") {
      section.forbid({"body", "file"},
                     fmt::format("with status {}, which has no body", respond.status));
    }
  } else if (const auto body = section["body"].exact_text()) {
    section.forbid({"file"}, R"(beside "body")", "keep one");
    if (const auto variable = find_foreign_variable(*body); variable && !variable->source.empty()) {
      section["body"].warn(fmt::format("{} is sent as plain text", quote(variable->text)),
                           fmt::format("a body has no variables, but a response header can take "
                                       "{{from: {}}}",
                                       variable->source));
    }
    respond.page =
        std::make_shared<const Page>(Page{"text/plain; charset=utf-8", std::string(*body)});
  } else {
    respond.page = pages.read(section["file"]);
  }
  return respond;
}

// Returns the key that says what the route does.
std::string_view only_action(const Section& section) {
  std::string_view found;
  for (const std::string_view key : {"pool", "pools", "redirect", "respond"}) {
    if (!section[key]) continue;
    if (found.empty()) {
      found = key;
    } else {
      section[key].reject_key(fmt::format("{} cannot stand beside {}", quote(key), quote(found)),
                              "a route has one of pool, pools, redirect and respond");
    }
  }
  return found;
}

}  // namespace

void read_action(const Section& section, RouteContext& context, Route& route) {
  assign(route.strip_prefix, section["strip_prefix"].boolean());
  if (route.strip_prefix && !section["path_prefix"] && section.is_sound()) {
    section["strip_prefix"].reject_key(R"("strip_prefix" has no prefix to strip)",
                                       R"(add "path_prefix", or remove it)");
  }
  const std::string_view action = only_action(section);
  if (action == "redirect" || action == "respond") {
    section.forbid({"files"}, fmt::format("beside {}", quote(action)), "keep one");
  } else {
    route.files = read_files(section["files"]);
    route.rewrite = read_rewrite(section, route);
    if (route.strip_prefix) section.forbid({"rewrite"}, R"(beside "strip_prefix")", "keep one");
  }
  if (action.empty() && route.files) {
    return section.forbid({"split_by", "timeouts", "body_bytes", "request_headers"},
                          R"(beside "files" with no pool)");
  }
  if (action == "redirect") {
    route.redirect = read_redirect(section, route);
  } else if (action == "respond") {
    route.respond = read_respond(section["respond"], context.pages);
  } else {
    return read_forwarding(section, context.pools, route);
  }
  const auto when = fmt::format("beside {}, which reaches no backend", quote(action));
  section.forbid({"split_by", "rewrite", "timeouts", "body_bytes", "request_headers"}, when);
  if (route.strip_prefix && !(route.redirect && route.redirect->keep_path)) {
    section.forbid({"strip_prefix"}, when);
  }
}

std::optional<RateLimit> read_rate_limit(const Value& value) {
  constexpr std::uint32_t most = 1'000'000'000;
  constexpr Duration longest_refill = std::chrono::years(10);
  if (!value || value.is_off()) return std::nullopt;
  const Section section(value, {"requests", "per", "burst", "key", "ipv6_prefix"});
  const std::uint32_t requests = section.require("requests", "100").integer(1, most).value_or(most);
  const Duration per = section["per"].duration().value_or(std::chrono::seconds(1));
  RateLimit limit{.interval = std::max(per / requests, Duration(1)),
                  .burst = section["burst"].integer(1, most).value_or(requests),
                  .key = read_key(section["key"])};
  assign(limit.ipv6_prefix, section["ipv6_prefix"].integer(1, 128));
  if (limit.key ? limit.key->source != Key::Source::client_ip
                : !section["key"] && section.is_sound()) {
    section.forbid({"ipv6_prefix"}, "without key: client_ip", "add key: client_ip, or remove it");
  }
  if (limit.interval > longest_refill / limit.burst) {
    section["burst"].invalid("at this rate it would take over ten years to earn: lower it");
  }
  return limit;
}

}  // namespace evenkeel::config
