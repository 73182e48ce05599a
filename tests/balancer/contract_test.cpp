// What holds whatever the strategy. A new line in the catalogue is tested here by itself.

#include <gtest/gtest.h>

#include <atomic>
#include <set>

#include "tests/balancer/test_pool.hpp"
#include "tests/balancer/variants.hpp"

namespace evenkeel::balancer {
namespace {

std::string distinct(const std::string& letters) {
  const std::set<char> set(letters.begin(), letters.end());
  return {set.begin(), set.end()};
}

class Contract : public testing::TestWithParam<Variant> {
 protected:
  const PoolOptions options{.strategy = GetParam().strategy};
};

TEST_P(Contract, NobodyServesWhenNobodyCan) {
  EXPECT_FALSE(TestPool("", options).pick("key"));
  EXPECT_FALSE(TestPool(flipping(&Member::drain, "ab", lettered("ab")), options).pick("key"));
  TestPool pool("ab", options);
  for (const char letter : {'a', 'b'}) pool[letter].set_health(Health::down);
  EXPECT_FALSE(pool.pick("key"));
  EXPECT_FALSE(pool.pick());
}

TEST_P(Contract, LittleTrafficSpreadsByWeightWithAKeyOrWithout) {
  TestPool pool("abbccccc", options);
  std::string keyless;
  while (keyless.size() < 10'000) keyless += pool.letter(pool.pick());
  for (const std::string& picks : {keyless, pool.owners(10'000)}) {
    EXPECT_NEAR(share('a', picks), 1.0 / 8, 0.03);
    EXPECT_NEAR(share('b', picks), 2.0 / 8, 0.03);
    EXPECT_NEAR(share('c', picks), 5.0 / 8, 0.03);
  }
}

TEST_P(Contract, HeavyTrafficPilesUpByWeight) {
  TestPool pool("abbccccc", options);
  for (std::size_t key = 0; key < 8'000; ++key) pool.hold(pool.pick(key_number(key)));
  EXPECT_NEAR(pool['a'].load(), 1'000, 240);
  EXPECT_NEAR(pool['b'].load(), 2'000, 240);
  EXPECT_NEAR(pool['c'].load(), 5'000, 240);
}

TEST_P(Contract, DrainingUnresolvedDownAndEjectedBackendsGetNothing) {
  TestPool pool(flipping(&Member::drain, "a", flipping(&Member::resolved, "b", lettered("abcdef"))),
                options);
  pool['c'].set_health(Health::down);
  pool.fail('d');
  EXPECT_EQ(distinct(pool.owners(500)), "ef");
}

TEST_P(Contract, TheOneLightBackendThatIsUpAmongManyHeavyOnesIsFound) {
  std::vector<Member> members = lettered("abcdefghijklmnopqrstuvwxyz");
  for (Member& member : members) member.weight = member.identity == "q" ? 1 : 20;
  TestPool pool(members, options);
  for (const Member& member : pool->members()) {
    if (member.weight > 1) member.backend->set_health(Health::down);
  }
  EXPECT_EQ(distinct(pool.owners(100)), "q");
}

TEST_P(Contract, EachAttemptGoesToAnotherBackendAndBackupsComeLast) {
  TestPool pool(flipping(&Member::backup, "ae", lettered("abcccde")), options);
  for (std::size_t key = 0; key < 100; ++key) {
    const std::string order = pool.order(key_number(key));
    ASSERT_EQ(order.size(), 5U);
    ASSERT_EQ(distinct(order.substr(0, 3)), "bcd");
    ASSERT_EQ(distinct(order.substr(3)), "ae");
  }
}

TEST_P(Contract, BackupsServeOnlyWhileNoPrimaryCan) {
  TestPool pool(flipping(&Member::backup, "cd", lettered("abcd")), options);
  pool['a'].set_health(Health::down);
  EXPECT_EQ(distinct(pool.owners(200)), "b");
  pool.fail('b');
  EXPECT_EQ(distinct(pool.owners(200)), "cd");
  pool['a'].set_health(Health::up);
  EXPECT_EQ(distinct(pool.owners(200)), "a");
}

TEST_P(Contract, AnUncheckedBackendServesOnlyIfThePoolWouldBeEmpty) {
  TestPool pool("ab", options);
  pool['b'].set_health(Health::pending);
  EXPECT_EQ(distinct(pool.owners(200)), "a");
  pool.reload("b");
  EXPECT_EQ(distinct(pool.owners(200)), "b");
}

TEST_P(Contract, WhenAllAreEjectedAllAreTriedAndTheFirstToAnswerServes) {
  TestPool pool("abc", options);
  for (const char letter : {'a', 'b', 'c'}) ASSERT_TRUE(pool.fail(letter));
  EXPECT_EQ(distinct(pool.owners(200)), "abc");
  EXPECT_TRUE(pool.succeed('b').restored);
  EXPECT_EQ(distinct(pool.owners(200)), "b");
}

TEST_P(Contract, AnEjectedBackendReturnsThroughOneProbe) {
  TestPool pool("abc", options);
  pool.fail('a');
  pool.now += 10s;
  EXPECT_EQ(std::ranges::count(pool.owners(200), 'a'), 1);
  pool.now += 10s;  // that probe never reported
  for (std::size_t key = 0; key < 200; ++key) pool.succeed(pool.pick(key_number(key)));
  EXPECT_FALSE(pool['a'].ejected());
}

TEST_P(Contract, ABackendThatAnswers500AtOnceFailsUnderTwoPercentOfRequests) {
  TestPool pool("abc", options);
  std::array<Lease, 8> in_flight;
  std::string picks;
  for (; picks.size() < 3'000; pool.now += 10ms) {
    Lease lease = pool.pick(key_number(picks.size()));
    picks += pool.letter(lease);
    if (picks.back() == 'a') {
      pool->failed(lease, Outcome::server_error, 0ms, pool.now);
    } else {
      pool->observe_latency(lease, 80ms, pool.now);
      pool->succeeded(lease, 5ms, pool.now);
      in_flight[picks.size() % in_flight.size()] = std::move(lease);
    }
  }
  EXPECT_LT(share('a', picks), 0.02);
}

TEST_P(Contract, SlowStartRaisesAShareStepByStep) {
  TestPool pool("abcd", {.strategy = options.strategy, .slow_start = 10s});
  pool['a'].begin_warming(pool.now);
  for (const double warmth : {0.05, 0.5, 1.0}) {
    EXPECT_NEAR(share('a', pool.owners(4'000)), warmth / 4, warmth / 20 + 0.005);
    pool.now += 5s;
  }
}

TEST_P(Contract, AColdBackendServesIfItIsTheOnlyOne) {
  TestPool pool("a", {.strategy = options.strategy, .slow_start = 10s});
  pool['a'].begin_warming(pool.now);
  EXPECT_EQ(distinct(pool.owners(100)), "a");
}

TEST_P(Contract, RacingWorkersAreAlwaysServedAndLeaveNoLoad) {
  TestPool pool("abccd", {.strategy = options.strategy, .ejection = EjectionOptions{2, 5ms}});
  std::atomic<unsigned> unserved = 0;
  on_workers([&](std::size_t /*worker*/, Random& random) {
    std::array<Lease, 4> in_flight;
    for (Time now = pool.now; now < pool.now + 3s; now += 1ms) {
      Lease lease = pool->pick({.random = random, .now = now, .key = key_number(random.below(3))});
      if (!lease) {
        ++unserved;
      } else if (random.below(2) == 0) {
        pool->failed(lease, random.below(2) == 0 ? Outcome::reset : Outcome::server_error, 1ms,
                     now);
      } else {
        pool->observe_latency(lease, 2ms, now);
        pool->succeeded(lease, 2ms, now);
      }
      in_flight[random.below(in_flight.size())] = std::move(lease);
    }
  });
  EXPECT_EQ(unserved, 0U);
  for (const Member& member : pool->members()) EXPECT_EQ(member.backend->load(), 0U);
}

INSTANTIATE_TEST_SUITE_P(Strategy, Contract, testing::ValuesIn(variants()),
                         testing::PrintToStringParamName());

}  // namespace
}  // namespace evenkeel::balancer
