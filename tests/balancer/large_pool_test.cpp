// The short cuts that large pools take must choose as a pass over every backend would.

#include <gtest/gtest.h>

#include "tests/balancer/test_pool.hpp"

namespace evenkeel::balancer {
namespace {

constexpr std::size_t large = 300;

TestPool large_pool(StrategyOptions strategy) {
  std::vector<Member> members;
  while (members.size() < large) members.push_back({.identity = std::to_string(members.size())});
  TestPool pool(std::move(members), {.strategy = std::move(strategy)});
  for (const Member& member : pool->members().first(50)) member.backend->set_health(Health::down);
  return pool;
}

TEST(LargePools, LeastLoadedFillsEveryBackendBeforeAnyGetsMore) {
  TestPool pool = large_pool({.type = "least_loaded"});
  for (std::size_t request = 0; request < 3 * (large - 50); ++request) {
    Lease lease = pool.pick();
    ASSERT_EQ(lease.backend().load(), request / (large - 50) + 1);
    pool.hold(std::move(lease));
  }
}

TEST(LargePools, BoundedLoadPlacesAsIfItAddedUpTheLoadsEachTime) {
  const StrategyOptions bounded{
      .type = "consistent_hash", .virtual_nodes = 8, .max_load_factor = 1.25};
  TestPool quick = large_pool(bounded);
  TestPool thorough = large_pool(bounded);
  const Backend stranger;
  const std::array retry{&stranger};  // for which they are added up
  std::vector<std::array<Lease, 2>> in_flight(700);
  Random random(1);
  for (unsigned request = 0; request < 3'000; ++request) {
    const std::string key = key_number(random.below(40));
    auto& leases = in_flight[random.below(in_flight.size())];
    leases = {quick.pick(key), thorough.pick(key, retry)};
    ASSERT_EQ(leases[0].member(), leases[1].member());
    quick.now += 1ms;
  }
}

}  // namespace
}  // namespace evenkeel::balancer
