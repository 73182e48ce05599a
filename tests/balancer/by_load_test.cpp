// The strategies that need no key.

#include <gtest/gtest.h>

#include "tests/balancer/test_pool.hpp"

namespace evenkeel::balancer {
namespace {

PoolOptions by(const char* type, std::optional<std::uint32_t> choices = {}) {
  return {.strategy = {.type = type, .choices = choices}, .ejection = std::nullopt};
}

TEST(WeightedRandom, IgnoresLoad) {
  TestPool pool("ab", by("random"));
  pool.hold('a', 50);
  EXPECT_NEAR(share('a', pool.owners(4'000)), 0.5, 0.03);
}

TEST(PowerOfTwo, OfTwoBackendsTheIdleOneAlwaysWinsHoweverLightItIs) {
  for (const std::uint32_t weight : {1U, max_weight}) {
    TestPool pool({{.identity = "a", .weight = weight}, {.identity = "b"}});
    pool.hold('a');
    EXPECT_EQ(share('b', pool.owners(2'000)), 1);
  }
}

TEST(PowerOfTwo, ChoicesAreDistinctSoTheBusiestFewNeverWin) {
  TestPool pool("abcde", by("power_of_two", 3));
  for (const char letter : {'b', 'c', 'd', 'e'}) pool.hold(letter, letter - 'a');
  const std::string picks = pool.owners(10'000);
  // Of the ten sets of three, six hold a, three more hold b, and one is left for c.
  EXPECT_NEAR(share('a', picks), 0.6, 0.02);
  EXPECT_NEAR(share('b', picks), 0.3, 0.02);
  EXPECT_EQ(picks.find_first_of("de"), std::string::npos);
}

TEST(PowerOfTwo, ABackendThatIsDownUsesUpNoChoice) {
  TestPool pool("abcdefgh");
  for (const char letter : std::string("cdefgh")) pool[letter].set_health(Health::down);
  pool.hold('a');
  EXPECT_EQ(share('b', pool.owners(2'000)), 1);
}

TEST(PowerOfTwo, LoadFromBeforeAReloadStillCounts) {
  TestPool pool("a");
  pool.hold('a');
  pool.reload("ba");
  EXPECT_EQ(share('b', pool.owners(200)), 1);
}

TEST(LeastLoaded, TakesTheLeastLoadForItsWeight) {
  TestPool pool("abcddd", by("least_loaded"));
  for (const char letter : {'a', 'b', 'c'}) pool.hold(letter, 2);
  pool.hold('d', 5);
  EXPECT_EQ(share('d', pool.owners(200)), 1);
  pool.hold('d', 2);
  EXPECT_EQ(share('d', pool.owners(200)), 0);
}

TEST(RoundRobin, TakesTurnsAcrossReloadsAndSkipsWhoIsDown) {
  TestPool pool("abc", by("round_robin"));
  EXPECT_EQ(pool.owners(7), "abcabca");
  pool.reload("abc");
  EXPECT_EQ(pool.owners(2), "bc");
  pool['b'].set_health(Health::down);
  EXPECT_EQ(pool.owners(6), "acacac");
}

TEST(RoundRobin, InterleavesWeightsAndIsExactOverACycle) {
  const std::string cycle = "aaaaabbbcddddddd";
  std::string picks = TestPool(cycle, by("round_robin")).owners(cycle.size());
  for (const char letter : cycle) EXPECT_EQ(picks.find({letter, letter, letter}), picks.npos);
  std::ranges::sort(picks);
  EXPECT_EQ(picks, cycle);
}

TEST(RoundRobin, WorkersShareOneTurn) {
  TestPool pool("abbccc", by("round_robin"));
  std::array<std::string, 4> picks;
  on_workers([&](std::size_t worker, Random& random) {
    while (picks[worker].size() < 1'500) {
      picks[worker] += pool.letter(pool->pick({.random = random}));
    }
  });
  const std::string all = picks[0] + picks[1] + picks[2] + picks[3];
  EXPECT_EQ(std::ranges::count(all, 'a'), 1'000);
  EXPECT_EQ(std::ranges::count(all, 'b'), 2'000);
}

}  // namespace
}  // namespace evenkeel::balancer
