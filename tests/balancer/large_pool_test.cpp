// The short cuts that large pools take must choose as a pass over every backend would.

#include <gtest/gtest.h>

#include <numeric>

#include "tests/balancer/test_pool.hpp"

namespace evenkeel::balancer {
namespace {

constexpr std::size_t large = 300;
constexpr std::uint32_t most_in_flight = 5;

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

// Of those that are up and have room, before the lease was taken.
bool went_to_the_least_loaded(const Pool& pool, const Lease& lease) {
  const double chosen = (lease.backend().load() - 1.0) / pool.members()[lease.member()].weight;
  return lease.backend().health() == Health::up &&
         std::ranges::none_of(pool.members(), [&](const Member& member) {
           const double load = member.backend->load();
           return member.backend->health() == Health::up && member.takes_new_requests() &&
                  load < most_in_flight && load / member.weight < chosen;
         });
}

TEST(LargePools, LeastLoadedStaysExactAsLeasesEndAndBackendsComeAndGo) {
  std::vector<Member> members;
  members.reserve(large);
  for (std::uint32_t number = 0; number < large; ++number) {
    members.push_back(
        {.identity = std::to_string(number), .weight = 1 + number % 3, .drain = number % 20 == 0});
  }
  TestPool pool(members, {.strategy = {.type = "least_loaded"},
                          .max_in_flight = {InFlightLimit::Kind::fixed, most_in_flight}});
  std::vector<Lease> in_flight(1'000);
  Random random(1);
  for (unsigned request = 0; request < 10'000; ++request) {
    if (request % 100 == 0) {
      Backend& flapping = *pool->members()[random.below(30)].backend;
      flapping.set_health(flapping.health() == Health::up ? Health::down : Health::up);
      if (flapping.health() == Health::up) pool.now += 50ms;
    }
    if (request % 3'000 == 0) pool.reload(members);
    Lease& lease = in_flight[random.below(in_flight.size())];
    lease = {};
    lease = pool.pick();
    ASSERT_TRUE(lease && went_to_the_least_loaded(*pool, lease)) << request;
  }
}

TEST(LargePools, LeastLoadedDrawsByWeightAmongBusyEquals) {
  std::vector<Member> members;
  members.reserve(large);
  for (std::uint32_t number = 0; number < large; ++number) {
    members.push_back({.identity = std::to_string(number), .weight = number < large / 2 ? 1U : 3U});
  }
  TestPool pool(members, {.strategy = {.type = "least_loaded"}});
  for (std::size_t request = 0; request < 2 * large; ++request) pool.hold(pool.pick());
  std::array<double, large> picks{};
  for (int request = 0; request < 20'000; ++request) ++picks[pool.pick().member()];
  EXPECT_GT(std::ranges::min(picks), 0);
  EXPECT_NEAR(std::accumulate(picks.begin(), picks.begin() + large / 2, 0.0), 5'000, 250);
}

TEST(LargePools, LeastLoadedIsRightAgainAfterRacingWorkers) {
  TestPool pool = large_pool({.type = "least_loaded"});
  for (std::size_t request = 0; request < large - 50; ++request) pool.hold(pool.pick());
  on_workers([&](std::size_t /*worker*/, Random& random) {
    std::array<Lease, 100> in_flight;
    for (int request = 0; request < 5'000; ++request) {
      in_flight[random.below(in_flight.size())] = pool->pick({.random = random, .now = pool.now});
    }
  });
  pool.now += 50ms;
  for (std::size_t request = 0; request < large - 50; ++request) {
    Lease lease = pool.pick();
    ASSERT_EQ(lease.backend().load(), 2U);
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
