#include <gtest/gtest.h>

#include "tests/config/loading.hpp"

namespace evenkeel::config {
namespace {

struct Typo {
  std::string_view text;
  std::string_view words;
};

void expect_all_refused(std::string (*embed)(std::string_view), std::initializer_list<Typo> typos) {
  for (const auto& [text, words] : typos) expect_refused(embed(text), "1", words);
}

TEST(Typos, EveryErrorIsReportedInFileOrder) {
  EXPECT_EQ(problems_of(R"(routes:
  - pool: wbe
pools:
  web:
    stratgy: random
    backends:
listeners:
  - adress: 127.0.0.1:8080
)"),
            R"(lb.yaml:2:11: there is no pool "wbe"; did you mean "web"?
lb.yaml:5:5: unknown key "stratgy"; did you mean "strategy"?
lb.yaml:6:5: "backends" has no value; start each item with "- " on its own line, or write [] for none
lb.yaml:8:5: unknown key "adress"; did you mean "address"?
)");
}

TEST(Typos, AMessageIsOneShortLineOfUtf8WhateverTheFileHolds) {
  expect_refused(with_top(R"("a\n\e\0é": 1)"), "1:1", R"("a\x0a\x1b\x00é")");
  expect_refused(with_top("caf\xe9: 1"), "1:1", R"("caf\xe9")");
  EXPECT_LT(problems_of(with_top("workers: " + std::string(9999, 'x'))).size(), 200U);
}

TEST(Typos, MissingPartsAreNamed) {
  expect_refused("listeners: [':1']", "1", R"(missing key "pools")");
  expect_refused("pools: {a: {backends: []}}", "1", R"(missing key "listeners")");
  expect_refused("pools: {}\nlisteners: [':1']", "1", "is empty");
  expect_refused(with_pool(""), "1:9", R"(missing key "backends")");
  expect_refused(with_pool("backends: []}, b: {backends: []"), "1:1", R"(no "routes")");
  expect_refused("- a", "1", "must be a map");
  expect_refused(std::string(smallest_file) + "      -\n\n# end\n", "8:7", "has no value");
}

TEST(Typos, InTopLevelSettingsAreRefused) {
  expect_all_refused(with_top, {
                                   {"workers: 0", "from 1 to 1024, or auto"},
                                   {"workers: 1.5", "whole number"},
                                   {"workers: 4294967297", "whole number"},
                                   {"workers: nan", "whole number"},
                                   {"workers: [1]", "not a list"},
                                   {"trusted_proxies: [10.0.0.0/33]", "network"},
                                   {"trusted_proxies: 10.0.0.0/8", "must be a list"},
                                   {"access_log: {format: jsno}", R"(did you mean "json")"},
                                   {"access_log: {path: ''}", "path of a file"},
                                   {"limits: {header_bytes: 1023}", "1KiB to 1MiB"},
                                   {"limits: {header_bytes: 2MiB}", "1KiB to 1MiB"},
                                   {"limits: {body_bytes: 0}", "unlimited"},
                                   {"limits: {body_bytes: 3 parsecs}", "size"},
                                   {"timeouts: {stall: 30}", "30s or 30ms"},
                                   {"timeouts: {stall: 0s}", "from 1ms"},
                                   {"timeouts: {stall: -1s}", "from 1ms"},
                                   {"timeouts: {stall: 1m30}", "from 1ms"},
                                   {"timeouts: {stall: 99999999999999999999h}", "365d"},
                                   {"timeouts: {connect: 1s}", "expected one of: request_head"},
                                   {"dns: {servers: [ns.test]}", "ip or ip:port"},
                                   {"routes: [{pool: web}, {pool: web, host: '*', path_prefix: /}]",
                                    "duplicate route"},
                                   {"routes: [{host: a}]", R"(missing key "pool")"},
                               });
}

TEST(Typos, InListenersAreRefused) {
  expect_all_refused(
      with_listeners,
      {
          {"", "is empty"},
          {"8080", "127.0.0.1:8080"},
          {"':0'", "1 to 65535"},
          {"app.test:80", "IP address"},
          {"http://127.0.0.1:80", "no scheme"},
          {"localhost:1, 127.0.0.1:1", "used twice"},
          {"127.0.0.1:1, 0.0.0.0:1", "used twice"},
          {"':1', '[::1]:1'", "used twice"},
          {"{address: ':1', tls: {certificates: []}}", "at least one"},
          {"{address: ':1', tls: {certificates: [{cert: a}]}}", R"(missing key "key")"},
          {"{address: ':1', tls: {certificates: [{cert: a, key: b}]}, redirect_to_https: on}",
           "plain listener"},
      });
}

TEST(Typos, TheAdminAddressMayNotBeAListeners) {
  expect_refused(with_top("admin: {address: ':8080'}"), "1:18", "127.0.0.1:8080 on line 3");
}

TEST(Typos, InBackendsAreRefused) {
  expect_all_refused(with_backends,
                     {
                         {"app.test", "port is missing"},
                         {"a:0", "1 to 65535"},
                         {"a:65536", "1 to 65535"},
                         {"':80'", "host must be"},
                         {"10.0.0.256:80", "host must be"},
                         {"010.0.0.1:80", "host must be"},
                         {"'::1:80'", "brackets"},
                         {"a:1 b:1", "no spaces"},
                         {"ftp://a:1", "scheme"},
                         {"http://a:1/app", "no path"},
                         {"{address: a:1, weight: 0}", "drain"},
                         {"{address: a:1, drain: maybe}", "true or false"},
                         {"{address: a:1, name: ''}", "a name is"},
                         {"{address: 127.0.0.1:1, discover: dns}", "does nothing"},
                         {"a:80, http://A/", "duplicate backend"},
                         {"a:80, a.:80", "duplicate backend"},
                         {"'[::1]:1', '[0::01]:1'", "duplicate backend"},
                         {"a:1, {name: x, address: a:1}", "duplicate backend"},
                         {"a:1, {name: a:1, address: b:1}", "duplicate backend"},
                         {"{name: x, address: a:1}, {name: x, address: b:1}", "duplicate backend"},
                     });
}

TEST(Typos, InPoolsAreRefused) {
  expect_all_refused(
      with_option,
      {
          {"strategy: power_of_too", R"(did you mean "power_of_two")"},
          {"strategy: {type: random, key: uri}", "has no option"},
          {"strategy: {type: rendezvous, probes: 2}", "such as consistent_hash"},
          {"strategy: {type: power_of_two, choices: 0}", "from 1 to"},
          {"strategy: {type: rendezvous, key: url}", R"(did you mean "uri")"},
          {"strategy: {type: rendezvous, key: 'header:'}", "name after the colon"},
          {"strategy: {type: consistent_hash, max_load_factor: 0.9}", "or off"},
          {"strategy: {type: consistent_hash, compatible_with: nginx, probes: 1}", "cannot be set"},
          {"health_check: {path: healthz}", "slash"},
          {R"(health_check: {path: "/a\r\nb"})", "slash"},
          {"health_check: {host: 'a b'}", "host:port"},
          {"health_check: {statuses: 299-200}", "range"},
          {"health_check: {statuses: []}", "at least one"},
          {"health_check: {statuses: 200, expected_statuses: 200}", "keep one"},
          {"health-check: {}", R"(did you mean "health_check")"},
          {"retries: {attempts: 0}", "retries: off"},
          {"retries: {budget: 1.5}", "from 0 to 1"},
          {"sticky: {}", R"(missing key "key")"},
          {"sticky: {cookie: a, ttl: 1s}", "does nothing"},
          {"sticky: {cookie: 'a;b'}", "letters"},
          {"tls: {server_name: a}", "https://"},
      });
}

TEST(Typos, InRoutesAreRefused) {
  expect_all_refused(with_route,
                     {
                         {"host: 'a.*.test'", "wildcard"},
                         {"host: 'https://a.test'", "host name"},
                         {"path_prefix: img", "such as /img"},
                         {"path_prefix: /img/*", "such as /img"},
                         {"strip_prefix: true", "no prefix"},
                         {"request_headers: {set: {Content-Length: 1}}", "cannot be changed"},
                         {"response_headers: {remove: [transfer-encoding]}", "cannot be changed"},
                         {"request_headers: {remove: [Host]}", "must have a Host"},
                         {"request_headers: {set: {Host: ''}}", "host:port"},
                         {"request_headers: {set: {'X Y': 1}}", "no spaces"},
                         {R"(request_headers: {set: {X: "a\r\nY: b"}})", "one line"},
                         {"request_headers: {set: {X: 1, x: 2}}", "duplicate header"},
                     });
}

TEST(Typos, ARingMayHaveTwoToThe24VirtualNodesAndNoMore) {
  const auto ring = [](const std::string& weight) {
    return with_pool("strategy: consistent_hash, backends: [{address: a:1, weight: " + weight +
                     "}]");
  };
  EXPECT_EQ(problems_of(ring("65536")), "");
  expect_refused(ring("65537"), "1", "2^24");
}

}  // namespace
}  // namespace evenkeel::config
