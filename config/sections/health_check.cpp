#include <re2/re2.h>

#include <algorithm>
#include <array>

#include "config/routes/reading.hpp"
#include "config/sections/sections.hpp"
#include "config/text.hpp"
#include "config/values/endpoint.hpp"
#include "config/values/terms.hpp"

namespace evenkeel::config {
namespace {

void read_statuses(const Section& section, HealthCheck& check) {
  const auto synonym = section["expected_statuses"];
  if (synonym && section["statuses"]) {
    synonym.reject_key(R"("expected_statuses" is another name for "statuses")", "keep one");
  }
  const auto value = synonym ? synonym : section["statuses"];
  if (!value) return;
  if (value.is_list() && value.is_empty()) {
    value.reject("no status would pass the check", "list at least one, such as 200");
  }
  check.statuses.clear();
  for (const auto& item : value.is_list() ? value.items() : std::vector{value}) {
    if (const auto range = read_status_range(item)) check.statuses.push_back(*range);
  }
}

void read_check_headers(const Value& value, HealthCheck& check) {
  for (const Value& entry : value.entries()) {
    const auto name = read_header_name(entry.key("header"), "set");
    const auto text = read_header_value(entry);
    if (!name || !text) continue;
    if (lower_case(*name) == "host") {
      entry.reject_key(R"(a check's Host is not set in "headers")", R"(use "host")");
    }
    check.headers.push_back({std::string(*name), std::string(*text)});
  }
}

void read_method_and_body(const Section& section, Patterns& patterns, HealthCheck& check) {
  assign(check.method, section["method"].text());
  const auto is_lower = [](char c) { return c >= 'a' && c <= 'z'; };
  if (!is_token(check.method) || std::ranges::any_of(check.method, is_lower) ||
      check.method == "CONNECT") {
    section["method"].invalid("write a method in capitals, such as GET, HEAD, OPTIONS or POST");
  }
  if (check.method == "HEAD") {
    section.forbid({"body_regex"}, "with method: HEAD, whose response has no body");
  }
  if (const Pattern pattern = patterns.read(section["body_regex"])) {
    check.body = {pattern->pattern(), pattern};
  }
}

void read_steps(const Value& value, HealthCheck& check) {
  constexpr std::size_t longest = 16384;
  const auto read_text = [](const Value& text) {
    const auto bytes = text.exact_text();
    if (bytes && (bytes->empty() || bytes->size() > longest))
      text.invalid("write 1 to 16384 bytes");
    return std::string(bytes.value_or(""));
  };
  for (const Value& item : value.one_or_more()) {
    const Section section(item, {"send", "expect"});
    if (item.is_map() && item.is_empty()) {
      item.reject("this step does nothing", R"(give it "send", "expect" or both)");
    }
    check.steps.push_back({read_text(section["send"]), read_text(section["expect"])});
  }
}

void read_question(const Section& section, HealthCheck& check) {
  static constexpr std::array<std::string_view, 3> types{"http", "tcp", "grpc"};
  const auto type = section["type"] ? section["type"].one_of(types) : "http";
  if (type == "http") {
    section.forbid({"service"}, "in an HTTP check", "add type: grpc, or remove it");
    section.forbid({"steps"}, "in an HTTP check", "add type: tcp, or remove it");
  } else if (type == "tcp") {
    check.type = HealthCheck::Type::tcp;
    section.forbid({"path", "host", "statuses", "expected_statuses", "service", "method", "headers",
                    "body_regex"},
                   "with type: tcp");
  } else if (type == "grpc") {
    check.type = HealthCheck::Type::grpc;
    section.forbid({"path", "statuses", "expected_statuses", "method", "body_regex", "steps"},
                   "with type: grpc", R"(remove it: a gRPC check asks about a "service")");
  }
  assign(check.path, section["path"].text());
  if (!check.path.starts_with('/') || !std::ranges::all_of(check.path, is_visible)) {
    section["path"].invalid("start it with a slash, as in /healthz, and write a space as %20");
  }
  assign(check.host, read_host_field(section["host"]));
  if (section["service"] && section["service"].text() != "") {
    assign(check.service, section["service"].label());
  }
  read_statuses(section, check);
}

}  // namespace

void read_health_check(const Value& value, Patterns& patterns, Pool& pool) {
  if (!value || value.is_off()) return;
  HealthCheck& check = pool.health_check.emplace();
  if (value.is_on()) return;

  const Section section(
      value, {"path", "host", "statuses", "expected_statuses", "interval", "timeout", "rise",
              "fall", "type", "service", "port", "tls", "fail_open", "close_when_down", "method",
              "headers", "body_regex", "steps"});
  read_question(section, check);
  read_method_and_body(section, patterns, check);
  read_check_headers(section["headers"], check);
  read_steps(section["steps"], check);
  check.port = section["port"].port();
  if (const auto tls = section["tls"]; tls.is_off()) {
    check.in_clear = true;
  } else if (tls) {
    check.tls = tls.is_on() ? pool.tls : read_backend_tls(tls);
  }
  assign(check.interval, section["interval"].duration());
  assign(check.timeout, section["timeout"].duration());
  assign(check.rise, section["rise"].integer(1, max_count));
  assign(check.fall, section["fall"].integer(1, max_count));
  assign(check.close_when_down, section["close_when_down"].boolean());
  pool.balancing.skips_pending = check.close_when_down;
  assign(pool.balancing.fail_open, section["fail_open"].boolean());
}

}  // namespace evenkeel::config
