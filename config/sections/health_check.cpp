#include <algorithm>
#include <array>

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

void read_question(const Section& section, HealthCheck& check) {
  static constexpr std::array<std::string_view, 3> types{"http", "tcp", "grpc"};
  const auto type = section["type"] ? section["type"].one_of(types) : "http";
  if (type == "http") {
    section.forbid({"service"}, "in an HTTP check", "add type: grpc, or remove it");
  } else if (type == "tcp") {
    check.type = HealthCheck::Type::tcp;
    section.forbid({"path", "host", "statuses", "expected_statuses", "service"}, "with type: tcp");
  } else if (type == "grpc") {
    check.type = HealthCheck::Type::grpc;
    section.forbid({"path", "statuses", "expected_statuses"}, "with type: grpc",
                   R"(remove it: a gRPC check asks about a "service")");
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

void read_health_check(const Value& value, Pool& pool) {
  if (!value || value.is_off()) return;
  HealthCheck& check = pool.health_check.emplace();
  if (value.is_on()) return;

  const Section section(
      value, {"path", "host", "statuses", "expected_statuses", "interval", "timeout", "rise",
              "fall", "type", "service", "port", "tls", "fail_open", "close_when_down"});
  read_question(section, check);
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
