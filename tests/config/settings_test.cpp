#include <gtest/gtest.h>

#include "config/path.hpp"
#include "tests/config/loading.hpp"

namespace evenkeel::config {
namespace {

using namespace std::chrono_literals;

Pool pool_with(std::string_view keys) { return settings_of(with_option(keys)).pools.at(0); }
Backend backend_of(std::string_view item) {
  return settings_of(with_backends(item)).pools.at(0).backends.at(0);
}
Route route_with(std::string_view keys) { return settings_of(with_route(keys)).routes.at(0); }

TEST(Settings, TheSmallestFileGetsTheDefaultsAndARouteToItsPool) {
  const auto settings = settings_of(std::string(smallest_file));
  EXPECT_EQ(settings.listeners.at(0).address, (Address{"127.0.0.1", 8080}));
  EXPECT_TRUE(settings.admin.value().is_default);
  EXPECT_FALSE(settings.workers || settings.access_log || settings.limits.body_bytes);
  EXPECT_EQ(settings.routes.at(0).pools.at(0).pool, 0U);
  const auto& pool = settings.pools.at(0);
  EXPECT_EQ(pool.backends.size(), 2U);
  EXPECT_EQ(pool.balancing, balancer::PoolOptions{});
  EXPECT_FALSE(pool.key || pool.sticky_key || pool.health_check);
}

TEST(Settings, EveryTopLevelSettingIsRead) {
  const auto settings = settings_of(with_top(R"(workers: 3
admin: {address: "[::1]:9000"}
access_log: {path: logs/access.log, format: combined}
limits: {header_bytes: 32KiB, body_bytes: 1.5MB, connections: 1_000}
timeouts: {request_head: 500ms, keep_alive: 1m30s, stall: 1.5s, shutdown: 0}
dns: {servers: [127.0.0.1, "::1", "[::1]:5353"]})"));
  EXPECT_EQ(settings.workers, 3U);
  EXPECT_EQ(settings.admin->address.to_string(), "[::1]:9000");
  EXPECT_FALSE(settings.admin->is_default);
  EXPECT_EQ(settings.access_log->path, "/etc/lb/logs/access.log");
  EXPECT_EQ(settings.access_log->format, AccessLog::Format::combined);
  EXPECT_EQ(settings.limits.header_bytes, 32768U);
  EXPECT_EQ(settings.limits.body_bytes, 1'500'000U);
  EXPECT_EQ(settings.limits.connections, 1000U);
  EXPECT_EQ(settings.timeouts.request_head, 500ms);
  EXPECT_EQ(settings.timeouts.keep_alive, 90s);
  EXPECT_EQ(settings.timeouts.stall, 1500ms);
  EXPECT_EQ(settings.timeouts.shutdown, 0s);
  EXPECT_EQ(settings.dns_servers,
            (std::vector<Address>{{"127.0.0.1", 53}, {"::1", 53}, {"::1", 5353}}));
}

TEST(Settings, EveryPoolSettingIsRead) {
  const auto pool = settings_of(with_pool(R"(
    backends: [{name: big, address: "https://A.test", weight: 3, drain: yes, backup: on}],
    strategy: {type: consistent_hash, key: "Header:X-User", virtual_nodes: 9, probes: 2,
               max_load_factor: 1.25, choices: 2},
    health_check: {path: "/up?deep", host: a.test, statuses: [204, 3xx, 401-403], interval: 3s,
                   timeout: 4s, rise: 5, fall: 6},
    ejection: {failures: 7, duration: 8s}, retries: {attempts: 2, budget: 0.5}, slow_start: 9s,
    timeouts: {connect: 1s, response: 2s, stream_idle: 1h, pooled_idle: 0s},
    sticky: {key: "query:id", ttl: 1d, max_entries: 10},
    tls: {ca: /ca.pem, server_name: B.test})"))
                        .pools.at(0);
  const auto& backend = pool.backends.at(0);
  EXPECT_EQ(backend.identity, "big");
  EXPECT_EQ(backend.address, (Address{"a.test", 443}));
  EXPECT_EQ(backend.weight, 3U);
  EXPECT_TRUE(backend.tls && backend.drain && backend.backup);
  EXPECT_EQ(
      pool.balancing,
      (balancer::PoolOptions{
          {"consistent_hash", 2, 9, 2, 1.25}, {{7, 8s, 5min, true}}, {{24h, 10}}, false, 9s, 0.5}));
  EXPECT_EQ(pool.key, (Key{Key::Source::header, "X-User"}));
  EXPECT_EQ(pool.sticky_key, (Key{Key::Source::query, "id"}));
  EXPECT_EQ(pool.health_check, (HealthCheck{.path = "/up?deep",
                                            .host = "a.test",
                                            .statuses = {{204, 204}, {300, 399}, {401, 403}},
                                            .interval = 3s,
                                            .timeout = 4s,
                                            .rise = 5,
                                            .fall = 6}));
  EXPECT_EQ(pool.attempts, 2U);
  EXPECT_EQ(pool.timeouts.connect, 1s);
  EXPECT_EQ(pool.timeouts.response, 2s);
  EXPECT_EQ(pool.timeouts.stream_idle, 1h);
  EXPECT_EQ(pool.timeouts.pooled_idle, 0s);
  EXPECT_EQ(pool.tls.ca->path, "/ca.pem");
  EXPECT_EQ(pool.tls.server_name, "b.test");
}

TEST(Settings, FeaturesCanBeSwitchedOff) {
  const auto pool = pool_with("ejection: off, retries: Off, health_check: no, sticky: false");
  EXPECT_FALSE(pool.balancing.ejection || pool.health_check || pool.sticky_key);
  EXPECT_EQ(pool.attempts, 1U);
  EXPECT_FALSE(settings_of(with_top("admin: off")).admin);
  EXPECT_FALSE(settings_of(with_pool("backends: [https://a.test], tls: {verify: no}"))
                   .pools.at(0)
                   .tls.verify);
}

TEST(Settings, StrategiesTakeTheirOwnOptions) {
  EXPECT_EQ(pool_with("strategy: rendezvous").key, Key{});
  EXPECT_EQ(pool_with("strategy: {type: rendezvous, key: URI}").key, Key{Key::Source::uri});
  EXPECT_EQ(pool_with("strategy: {type: peak_ewma, decay: 2s}").balancing.strategy.decay, 2s);
  EXPECT_TRUE(pool_with("strategy: {type: consistent_hash, compatible_with: NGINX}")
                  .balancing.strategy.compatible_with_nginx);
}

TEST(Settings, AStickyCookieNeedsNoTable) {
  const auto pool = pool_with("sticky: {cookie: Route}");
  EXPECT_EQ(pool.sticky_key, (Key{Key::Source::cookie, "Route"}));
  EXPECT_TRUE(pool.balancing.sticky_cookie);
  EXPECT_FALSE(pool.balancing.sticky_table);
}

// Keys are placed by identity: a change here would empty every user's caches.
TEST(Settings, AnUnnamedBackendsIdentityIsItsCanonicalAddress) {
  EXPECT_EQ(backend_of("127.0.0.1:9001").identity, "127.0.0.1:9001");
  EXPECT_EQ(backend_of("HTTP://127.0.0.1:09001/").identity, "127.0.0.1:9001");
  EXPECT_EQ(backend_of("http://App.Test").identity, "app.test:80");
  EXPECT_EQ(backend_of("https://app.test").identity, "app.test:443");
  EXPECT_EQ(backend_of(R"("[0:0::0A]:1")").identity, "[::a]:1");
  EXPECT_EQ(backend_of(R"("[::ffff:127.0.0.1]:1")").identity, "127.0.0.1:1");
  EXPECT_EQ(backend_of("http://App.Test:80/").written_address, "App.Test:80");
}

TEST(Settings, TwoNamesMayShareAnAddress) {
  EXPECT_EQ(problems_of(with_backends("{name: a, address: x:1}, {name: b, address: x:1}")), "");
}

TEST(Settings, APoolsDiscoverIsTheDefaultForItsHostNames) {
  const auto settings = settings_of(
      with_pool("discover: dns, backends: [a:1, 127.0.0.1:1, {address: b:1, discover: off}]"));
  const auto& backends = settings.pools.at(0).backends;
  EXPECT_TRUE(backends.at(0).discover);
  EXPECT_FALSE(backends.at(1).discover || backends.at(2).discover);
  EXPECT_TRUE(backend_of("{address: a:1, discover: DNS}").discover);
}

TEST(Settings, ListenersTakeEveryFormOfAddress) {
  const auto all = settings_of(with_listeners(R"(":1", localhost:2, {address: "[::1]:2"})"));
  EXPECT_EQ(all.listeners.at(0).address, (Address{"", 1}));
  EXPECT_EQ(all.listeners.at(1).address, (Address{"127.0.0.1", 2}));
  EXPECT_EQ(all.listeners.at(2).address, (Address{"::1", 2}));
}

TEST(Settings, ARedirectGoesToTheFirstTlsListenerUnlessItNamesAPort) {
  const auto all = settings_of(with_listeners(R"(
    {address: ":1", redirect_to_https: true}, {address: ":2", redirect_to_https: 9},
    {address: ":3", tls: {certificates: [{cert: ./a.pem, key: ../a.key}]}})"));
  EXPECT_EQ(all.listeners.at(0).redirect_port, 3);
  EXPECT_EQ(all.listeners.at(1).redirect_port, 9);
  EXPECT_EQ(all.listeners.at(2).certificates.at(0).cert.path, "/etc/lb/a.pem");
  EXPECT_EQ(all.listeners.at(2).certificates.at(0).key.path, "/etc/lb/../a.key");
  const auto alone = settings_of(with_listeners(R"({address: ":1", redirect_to_https: on})"));
  EXPECT_EQ(alone.listeners.at(0).redirect_port, 443);
}

TEST(Settings, RoutesAreKeptInTheFormInWhichTheyAreMatched) {
  EXPECT_EQ(route_with("host: App.Test.:8080").hosts.at(0), "app.test");
  EXPECT_EQ(route_with(R"(host: "*.App.test")").hosts.at(0), "*.app.test");
  EXPECT_EQ(route_with(R"(host: "[::1]:80")").hosts.at(0), "[::1]");
  EXPECT_EQ(route_with("path_prefix: /a//%62/").path.text, "/a/b");
  EXPECT_EQ(route_with("path_prefix: /").path.text, "");
}

TEST(Settings, RoutesChangeHeaders) {
  const auto route = route_with(R"(path_prefix: /a, strip_prefix: true,
      request_headers: {set: {Host: b.test, X-Empty: "", X-On: 010}},
      response_headers: {remove: [Server]})");
  EXPECT_TRUE(route.strip_prefix);
  EXPECT_EQ(route.request_headers.set.at(0).name, "Host");
  EXPECT_EQ(route.request_headers.set.at(1).value, "");
  EXPECT_EQ(route.request_headers.set.at(2).value, "010");
  EXPECT_EQ(route.response_headers.remove, std::vector<std::string>{"Server"});
}

TEST(Settings, TrustedProxiesAreNetworksOrSingleAddresses) {
  const auto trusts = [](const std::string& network, std::string_view address) {
    const auto settings = settings_of(with_top("trusted_proxies: ['" + network + "']"));
    return settings.trusted_proxies.at(0).contains(IpAddress::parse(address).value());
  };
  EXPECT_TRUE(trusts("172.16.0.0/12", "172.31.255.255"));
  EXPECT_FALSE(trusts("172.16.0.0/12", "172.32.0.0"));
  EXPECT_TRUE(trusts("127.0.0.1", "::ffff:127.0.0.1"));
  EXPECT_FALSE(trusts("127.0.0.1", "127.0.0.2"));
  EXPECT_TRUE(trusts("fd00::/8", "fdff::1"));
  EXPECT_FALSE(trusts("0.0.0.0/0", "::1"));
}

TEST(Path, IsNormalisedAsRoutesCompareIt) {
  const std::vector<std::pair<std::string_view, std::string_view>> cases{
      {"/", "/"},
      {"//a///b//", "/a/b/"},
      {"/a/./b/../c", "/a/c"},
      {"/a/..", "/"},
      {"/../../a", "/a"},
      {"/a/b/.", "/a/b/"},
      {"/a/%2e%2E/b", "/b"},
      {"/%61%7e", "/a~"},
      {"/a%2fb/..", "/"},
      {"/a%2f..%2fb", "/a%2F..%2Fb"},
      {"/.well-known/...", "/.well-known/..."},
      {"/%/%4/%zz/%-1", "/%25/%254/%25zz/%25-1"},
      {"/%2%65", "/%252e"},
      {"/%252e", "/%252e"},
      {"/caf\xc3\xa9 x", "/caf%C3%A9%20x"},
  };
  std::string scratch;
  for (const auto& [path, normal] : cases) EXPECT_EQ(normalise_path(path, scratch), normal);
}

TEST(Path, IsNotCopiedWhenItIsAlreadyNormal) {
  const std::string_view path = "/img/logo.png";
  std::string scratch;
  EXPECT_EQ(normalise_path(path, scratch).data(), path.data());
}

}  // namespace
}  // namespace evenkeel::config
