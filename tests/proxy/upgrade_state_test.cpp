#include <gmock/gmock.h>

#include "proxy/control/upgrade/state.hpp"

namespace evenkeel::proxy::upgrade {
namespace {

using testing::ElementsAre;

// As a running 7970b9e sent it. Every later release must read it, so it is never edited.
constexpr const char* state_of_7970b9e = R"state(3 "process" "/tmp/evenkeel/evenkeel" "26134"
2 "argument" "/tmp/evenkeel/evenkeel"
2 "argument" "run"
2 "argument" "/tmp/evenkeel/lb.yaml"
4 "listener" "" "0" "/tmp/evenkeel/lb.sock"
4 "listener" "127.0.0.1" "20783" ""
4 "listener" "127.0.0.1" "22942" ""
3 "address" "app.test" "127.0.0.1"
3 "address" "app.test" "::1"
7 "backend" "web" "a \"sick\" one" "127.0.0.1:20901" "down" "health check failed: status 500" ""
7 "backend" "web" "b" "127.0.0.1:25903" "up" "" "passed"
3 "ejected" "reset" "1351788"
7 "backend" "web" "c" "app.test:25932" "up" "" "passed"
)state";

TEST(UpgradeState, ThatOfRelease7970b9eIsRead) {
  const auto state = decode(state_of_7970b9e);
  EXPECT_EQ(state.program, "/tmp/evenkeel/evenkeel");
  EXPECT_EQ(state.process_group, 26134);
  EXPECT_THAT(state.arguments, ElementsAre(state.program, "run", "/tmp/evenkeel/lb.yaml"));
  ASSERT_EQ(state.listeners.size(), 3U);
  EXPECT_EQ(state.listeners[0].to_string(), "unix:/tmp/evenkeel/lb.sock");
  EXPECT_EQ(state.listeners[2].to_string(), "127.0.0.1:22942");
  EXPECT_THAT(state.addresses.at("app.test"),
              ElementsAre(IpAddress::parse("127.0.0.1"), IpAddress::parse("::1")));

  ASSERT_EQ(state.backends.size(), 3U);
  const auto& down = state.backends[0];
  EXPECT_EQ(down.pool, "web");
  EXPECT_EQ(down.identity, "a \"sick\" one");
  EXPECT_EQ(down.health, balancer::Health::down);
  EXPECT_EQ(down.health_reason, "health check failed: status 500");
  EXPECT_FALSE(down.has_passed_a_check);
  const auto& ejected = state.backends[1];
  EXPECT_EQ(ejected.ejection_cause, balancer::Outcome::reset);
  EXPECT_EQ(ejected.ejected_until, Time(std::chrono::milliseconds(1'351'788)));
  const auto& up = state.backends[2];
  EXPECT_EQ(up.address, "app.test:25932");
  EXPECT_EQ(up.health, balancer::Health::up);
  EXPECT_TRUE(up.has_passed_a_check);
  EXPECT_FALSE(up.ejection_cause);
}

TEST(UpgradeState, WhatALaterReleaseAddsIsSkipped) {
  const auto state = decode(R"(2 "novelty" "x"
3 "argument" "run" "a later field"
)");
  EXPECT_THAT(state.arguments, ElementsAre("run"));
}

}  // namespace
}  // namespace evenkeel::proxy::upgrade
