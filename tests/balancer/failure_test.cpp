// What a pool does when backends fail: ejection, and the retry budget.

#include <gtest/gtest.h>

#include <atomic>

#include "tests/balancer/test_pool.hpp"

namespace evenkeel::balancer {
namespace {

std::string ejected(const TestPool& pool) {
  std::string letters;
  for (const Member& member : pool->members()) {
    if (member.backend->ejected()) letters += member.identity;
  }
  return letters;
}

PoolOptions doubling() { return {.ejection = EjectionOptions{.longest = 5min}}; }

Subject get(std::string_view target) { return Subject::of("GET", "a.test", target); }

TEST(Subjects, AreAlikeByUrlByShapeOrByFolder) {
  const auto narrowest = [](std::string_view one, std::string_view other) {
    auto width = Subject::url;
    while (!get(one).is_like(get(other), width)) width = static_cast<Subject::Width>(width + 1);
    return width;
  };
  EXPECT_EQ(narrowest("/a?b", "/a?b"), Subject::url);
  EXPECT_EQ(narrowest("/a?b", "/a?c/d"), Subject::shape);
  EXPECT_EQ(narrowest("/users/17/photo", "/users/f3a/photo"), Subject::shape);
  EXPECT_EQ(narrowest("/users/17/photo", "/users/18/name"), Subject::folder);
  EXPECT_EQ(narrowest("/users/ann", "/items/ann"), Subject::anything);
  EXPECT_FALSE(get("/").is_like(Subject::of("POST", "a.test", "/"), Subject::folder));
}

TEST(Ejecting, TakesFiveFailuresInARowOfAnyKindAndAPeerThatDoesBetter) {
  TestPool pool("abc");
  pool.fail('a', Outcome::reset, 4);
  pool.succeed('a');
  for (const Outcome cause :
       {Outcome::connect_failed, Outcome::reset, Outcome::server_error, Outcome::reset}) {
    pool.fail('a', cause, 1);
    pool.succeed('b');
  }
  pool.fail('a', Outcome::timeout, 1);
  EXPECT_EQ(ejected(pool), "");
  const Ruling ruling = pool.succeed('b');
  EXPECT_EQ(ruling.ejected, &pool['a']);
  EXPECT_EQ(ruling.length, 10s);
  EXPECT_EQ(pool['a'].ejection_cause(), Outcome::timeout);
}

TEST(Ejecting, AFileThatSetsFailuresMeansThemInARow) {
  TestPool pool("ab", {.ejection = EjectionOptions{.only_in_a_row = true}});
  for (unsigned round = 0; round < 50; ++round, pool.now += 1s) {
    pool.fail('a', Outcome::server_error, 4);
    pool.succeed('b');
    pool.succeed('a');
    ASSERT_EQ(ejected(pool), "");
  }
}

TEST(Ejecting, EvenOneFailureNeedsAPeerThatServesTheLike) {
  TestPool pool("ab", {.ejection = EjectionOptions{.failures = 1, .only_in_a_row = true}});
  pool.subject = get("/bug");
  pool.fail('a', Outcome::server_error, 1);
  pool.subject = get("/");
  EXPECT_EQ(pool.succeed('b').ejected, nullptr);
  pool.subject = get("/bug");
  EXPECT_EQ(pool.succeed('b').ejected, &pool['a']);
}

TEST(Ejecting, FailedConnectsNeedNoWitness) {
  TestPool pool("a");
  EXPECT_FALSE(pool.fail('a', Outcome::connect_failed, 4));
  EXPECT_EQ(pool.fail('a', Outcome::connect_failed, 1), 10s);
}

TEST(Ejecting, CanBeTurnedOff) {
  TestPool pool("ab", {.ejection = std::nullopt});
  EXPECT_FALSE(pool.fail('a', Outcome::connect_failed, 100));
  EXPECT_EQ(ejected(pool), "");
}

TEST(Ejecting, ByDefaultATrialComesEveryTenSeconds) {
  TestPool pool("ab");
  pool.fail('a');
  for (unsigned trial = 0; trial < 10; ++trial) {
    pool.now += 10s;
    EXPECT_EQ(pool.fail('a', Outcome::reset, 1), 10s);
  }
}

TEST(Ejecting, EachFailedTrialDoublesItUpToTheLongest) {
  TestPool pool("ab", doubling());
  Duration length = *pool.fail('a');
  for (const Duration next : {20s, 40s, 80s, 160s, 300s, 300s}) {
    pool.now += length - 1ms;
    EXPECT_EQ(share('a', pool.owners(50)), 0);
    pool.now += 1ms;
    length = pool.fail('a', Outcome::reset, 1).value_or(0s);
    EXPECT_EQ(length, next);
  }
}

TEST(Ejecting, ARelapseDoublesItButFiveGoodMinutesAreAFreshStart) {
  TestPool pool("ab", doubling());
  const auto relapse_after = [&](Duration healthy) {
    pool.now += 1min;
    EXPECT_TRUE(pool.succeed('a').restored);
    pool.now += healthy;
    return pool.fail('a');
  };
  pool.fail('a');
  EXPECT_EQ(relapse_after(4min), 20s);
  EXPECT_EQ(relapse_after(5min), 10s);
}

TEST(Ejecting, ATrialWithAUrlThatFailsElsewhereIsSoonRepeated) {
  TestPool pool("ab");
  pool.fail('a');
  pool.now += 10s;
  pool.subject = get("/bug");
  pool.fail('b', Outcome::server_error, 1);
  EXPECT_FALSE(pool.fail('a', Outcome::server_error, 1));
  pool.now += 1s;
  EXPECT_EQ(std::ranges::count(pool.owners(50), 'a'), 1);
}

TEST(Ejecting, RequestsFromBeforeItNeitherEndNorLengthenIt) {
  TestPool pool("ab");
  const Lease early = pool.pick_only('a');
  pool.fail('a');
  pool.now += 10s;
  EXPECT_EQ(pool->failed(early, Outcome::timeout, 10s, pool.now).ejected, nullptr);
  EXPECT_FALSE(pool.succeed(early).restored);
  EXPECT_EQ(ejected(pool), "a");
}

TEST(Ejecting, ASilentBackendThatAnswersAfterAllIsBackAtOnce) {
  TestPool pool("ab");
  std::array leases{pool.pick_only('a'), pool.pick_only('a'), pool.pick_only('a')};
  pool.now += Pool::long_wait;
  for (Lease& lease : leases) pool->still_waiting(lease, Pool::long_wait, pool.now);
  EXPECT_EQ(pool.succeed('b').ejected, &pool['a']);
  EXPECT_TRUE(pool.succeed(leases[0], 2s).restored);
}

TEST(Ejecting, LastResortRequestsDoNotLengthenIt) {
  TestPool pool("a");
  pool.fail('a');
  EXPECT_FALSE(pool.fail('a', Outcome::reset, 20));
}

TEST(Ejecting, ItAndHealthOutliveAReload) {
  TestPool pool("abc");
  pool.fail('a');
  pool['b'].set_health(Health::down);
  pool.reload("cba");
  EXPECT_EQ(share('c', pool.owners(100)), 1);
}

TEST(Ejecting, ABackendThatReturnsStartsSlowly) {
  TestPool pool("ab", {.slow_start = 1min});
  pool.fail('a');
  pool.now += 10s;
  pool.succeed('a');
  EXPECT_NEAR(share('a', pool.owners(4'000)), 0.025, 0.01);
}

TEST(Ejecting, OnlyOneOfRacingWorkersGetsTheTrial) {
  TestPool pool("ab");
  pool.fail('a');
  std::atomic<unsigned> trials = 0;
  on_workers([&](std::size_t /*worker*/, Random& random) {
    for (unsigned request = 0; request < 500; ++request) {
      if (pool->pick({.random = random, .now = pool.now + 10s}).is_trial()) ++trials;
    }
  });
  EXPECT_EQ(trials, 1U);
}

TEST(SecondOpinions, OnlyTheUrlThatALonePrimaryFailsIsTriedOnItsBackup) {
  TestPool pool(flipping(&Member::backup, "b", lettered("ab")));
  pool.subject = get("/bug");
  pool.fail('a', Outcome::server_error);
  const Lease lease = pool.pick();
  EXPECT_EQ(pool.letter(lease), 'b');
  EXPECT_TRUE(lease.is_stand_in());
  pool.subject = get("/");
  EXPECT_EQ(share('a', pool.owners(20)), 1);
  EXPECT_EQ(pool.succeed(lease).ejected, &pool['a']);
}

TEST(SecondOpinions, DoNotMoveAStickyKey) {
  TestPool pool("ab", {.sticky_table = StickyTableOptions{}});
  const char own = pool.letter(pool.pick("session"));
  pool.fail(own, Outcome::server_error);
  EXPECT_NE(pool.letter(pool.pick("session")), own);
  pool.subject = get("/other");
  EXPECT_EQ(pool.letter(pool.pick("session")), own);
}

TEST(StandIns, ServeASessionWhileItsBackendAwaitsItsFirstCheck) {
  TestPool pool("ab", {.sticky_table = StickyTableOptions{}});
  const char own = pool.letter(pool.pick("session"));
  pool[own].set_health(Health::pending);
  EXPECT_NE(pool.letter(pool.pick("session")), own);
  pool[own].set_health(Health::up);
  EXPECT_EQ(pool.letter(pool.pick("session")), own);
}

TEST(FailingOpen, AllAreTriedOnlyOnceAllAreDown) {
  TestPool pool("abc", {.fail_open = true});
  for (const char letter : {'a', 'b'}) pool[letter].set_health(Health::down);
  EXPECT_EQ(pool.order(""), "c");
  pool['c'].set_health(Health::down);
  EXPECT_EQ(pool.order("").size(), 3U);
  pool.fail('a');
  EXPECT_EQ(share('a', pool.owners(100)), 0);
}

unsigned retries_allowed(const TestPool& pool) {
  unsigned allowed = 0;
  while (allowed < 10'000 && pool->spend_retry(pool.now)) ++allowed;
  return allowed;
}

TEST(Retries, TenASecondAreAllowedWithNoTraffic) {
  TestPool pool("a");
  EXPECT_EQ(retries_allowed(pool), 10U);
  pool.now += 999ms;
  EXPECT_EQ(retries_allowed(pool), 0U);
  pool.now += 1ms;
  EXPECT_EQ(retries_allowed(pool), 10U);
}

TEST(Retries, AreAFifthOfTheFirstAttemptsOfAllWorkersAcrossReloads) {
  TestPool pool("ab");
  on_workers([&](std::size_t /*worker*/, Random& random) {
    for (unsigned request = 0; request < 250; ++request) {
      pool->pick({.random = random, .now = pool.now});
    }
  });
  pool.hold('a', 500);  // these name backends already tried
  pool.reload("ab");
  pool.now += 9s;
  EXPECT_EQ(retries_allowed(pool), 200U);
}

TEST(Retries, OldTrafficEarnsNone) {
  TestPool pool("ab");
  pool.owners(1'000);
  pool.now += 10s;
  EXPECT_EQ(retries_allowed(pool), 10U);
}

}  // namespace
}  // namespace evenkeel::balancer
