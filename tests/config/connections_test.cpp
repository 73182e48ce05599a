// The settings for sockets, protocols, checks and overload.

#include <gmock/gmock.h>

#include "tests/config/loading.hpp"

namespace evenkeel::config {
namespace {

Address backend_at(std::string_view text) {
  return settings_of(with_backends(text)).pools.at(0).backends.at(0).address;
}

TEST(UnixSockets, APathHasASlashInItAndStartsAtTheFilesFolder) {
  EXPECT_EQ(backend_at("unix:/run/a.sock").path, "/run/a.sock");
  EXPECT_EQ(backend_at("unix:///run/a.sock").path, "/run/a.sock");
  EXPECT_EQ(backend_at("unix:./a.sock").path, "/etc/lb/a.sock");
  EXPECT_EQ(backend_at("unix:8080"), (Address{"unix", 8080}));
  EXPECT_EQ(backend_at("unix:8080/"), (Address{"unix", 8080}));
  EXPECT_EQ(backend_at("unix:/" + std::string(106, 'a')).path.size(), 107U);
  expect_refused(with_backends("unix:/" + std::string(107, 'a')), "1", "at most 107 bytes");
  expect_refused(with_backends("unix:a.sock"), "1", "unix:./app.sock");
  expect_refused(with_listeners("unix:/a, unix:/a"), "1", "used twice");
}

TEST(UnixSockets, PermissionsAreOctal) {
  for (const std::string mode : {"socket_mode: 660", "socket_mode: '0660'", "file_mode: 0o660"}) {
    EXPECT_EQ(
        settings_of(with_listeners("{address: unix:/a, " + mode + '}')).listeners.at(0).socket_mode,
        0660U);
  }
  expect_refused(with_listeners("{address: unix:/a, socket_mode: 680}"), "1", "octal");
  expect_refused(with_listeners("{address: unix:/a, mode: 0660}"), "1", "socket_mode");
  expect_refused(with_listeners("{address: ':1', socket_mode: 660}"), "1", "does nothing");
}

TEST(Listeners, TheDefaultAdminGivesWayToOneOnItsPort) {
  for (const char* address : {"':9180'", "0.0.0.0:9180", "localhost:9180"}) {
    EXPECT_FALSE(settings_of(with_listeners(address)).admin) << address;
    EXPECT_THAT(warnings_of(with_listeners(address)), testing::HasSubstr("no metrics"));
  }
  for (const char* address : {"'[::]:9180'", "127.0.0.2:9180"}) {
    EXPECT_TRUE(settings_of(with_listeners(address)).admin) << address;
  }
}

TEST(Listeners, WhatCannotWorkIsRefused) {
  expect_refused(with_listeners("{address: ':1', proxy_protocol: on}"), "1", "no peer is trusted");
  expect_refused(with_listeners("{address: ':1', name: a}, {address: ':2', name: a}"), "1",
                 "duplicate");
  expect_refused(with_listeners("{address: ':1', pool: wbe}"), "1", "did you mean");
  expect_refused(with_listeners("{address: ':1', pool: web, redirect_to_https: on}"), "1",
                 "does nothing");
}

TEST(PoolOptions, LimitsChecksAndProtocolsAreRead) {
  using Limit = balancer::InFlightLimit;
  const Pool pool =
      settings_of(with_pool(R"(backends: [{address: a:1, max_in_flight: 8, check_port: 2}],
      max_in_flight: auto, queue: {size: 3, timeout: 4s, order: fifo}, hedge: {after: 5ms, budget: 0.5},
      protocol: http2, proxy_protocol: v1, retries: {statuses: [502, 503-504]}, tls: {server_name: b},
      health_check: {type: grpc, service: c, port: 6, tls: on, fail_open: on, close_when_down: on})"))
          .pools.at(0);
  EXPECT_EQ(pool.backends.at(0).max_in_flight, (Limit{Limit::Kind::fixed, 8}));
  EXPECT_EQ(pool.backends.at(0).check_port, 2);
  EXPECT_EQ(pool.balancing.max_in_flight.kind, Limit::Kind::automatic);
  EXPECT_EQ(pool.balancing.queue, (balancer::QueueOptions{3, std::chrono::seconds(4),
                                                          balancer::QueueOptions::Order::fifo}));
  EXPECT_EQ(pool.balancing.hedge, (balancer::HedgeOptions{std::chrono::milliseconds(5), 0.5}));
  EXPECT_TRUE(pool.protocol == Protocol::http2 && pool.proxy_protocol == ProxyProtocol::v1);
  EXPECT_EQ(pool.retry_statuses, (std::vector<StatusRange>{{502, 502}, {503, 504}}));
  EXPECT_TRUE(pool.balancing.fail_open);
  EXPECT_EQ(pool.health_check, (HealthCheck{.type = HealthCheck::Type::grpc,
                                            .port = 6,
                                            .tls = BackendTls{.server_name = "b"},
                                            .close_when_down = true,
                                            .service = "c"}));
}

TEST(PoolOptions, OneThatWouldDoNothingIsRefused) {
  for (const char* option :
       {"queue: {size: 1}", "health_check: {type: grpc, path: /a}",
        "health_check: {type: tcp, statuses: 200}", "health_check: {service: a}",
        "retries: {attempts: 1, statuses: [502]}", "tls: {cert: a, key: b}"}) {
    expect_refused(with_option(option), "1", "does nothing");
  }
  expect_refused(with_backends("{address: a:1, check_port: 2}"), "1", "has no checks");
  expect_refused(with_pool("backends: [unix:/a], health_check: {port: 2}"), "1", "does nothing");
  expect_refused(with_option("max_in_flight: 0, queue: on"), "1", "from 1 to");
  expect_refused(with_option("retries: {statuses: [200]}"), "1", "from 400");
}

}  // namespace
}  // namespace evenkeel::config
