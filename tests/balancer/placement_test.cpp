// The strategies that place keys.

#include <gtest/gtest.h>

#include <cmath>
#include <stdexcept>

#include "balancer/hashing/stable_hash.hpp"
#include "tests/balancer/test_pool.hpp"
#include "tests/balancer/variants.hpp"

namespace evenkeel::balancer {
namespace {

const PoolOptions ring{.strategy = {.type = "consistent_hash"}};
const PoolOptions classic{
    .strategy = {.type = "consistent_hash", .virtual_nodes = 16, .probes = 1}};
const PoolOptions two_owners{.strategy = {.type = "consistent_hash", .choices = 2}};
const PoolOptions nginx{.strategy = {.type = "consistent_hash", .compatible_with_nginx = true}};
const PoolOptions rendezvous{.strategy = {.type = "rendezvous"}};

constexpr std::string_view tier = "abccddde";

// A change that fails one of these empties every user's caches: mend the code, not the vector.
// They come from tests/cli/placement_format.py, and nginx's from nginx 1.22.1.

TEST(Golden, TheDefaultRing) {
  TestPool pool(tier, ring);
  EXPECT_EQ(pool.owners(64), "ddddbdcddcbdccadddbdbaacddcaedcdcadccbebbdadadceddcdcedcbcedbcca");
  EXPECT_EQ(pool.order("192.0.2.7"), "cbeda");
  EXPECT_EQ(pool.order("café"), "dcabe");
  EXPECT_EQ(pool.order(std::string(300, 'x')), "dcaeb");
}

TEST(Golden, TheClassicRing) {
  EXPECT_EQ(TestPool(tier, classic).owners(64),
            "bcadacdbaccaeddadcbdcdddbbeecccebaadedbcecbdaababbaedcddcdbaabda");
}

TEST(Golden, TheSecondOwnerServesWhileTheFirstIsBusy) {
  TestPool pool(tier, two_owners);
  std::string first;
  std::string second;
  for (std::size_t key = 0; key < 64; ++key) {
    const Lease busy = pool.pick(key_number(key));
    first += pool.letter(busy);
    second += pool.letter(pool.pick(key_number(key)));
  }
  EXPECT_EQ(first, TestPool(tier, ring).owners(64));
  EXPECT_EQ(second, "ebccccbcbaabedcaccdeeddbcbddcedbabeedadcaadadcdabededbcdcddcaddd");
}

TEST(Golden, Rendezvous) {
  TestPool pool(tier, rendezvous);
  EXPECT_EQ(pool.owners(64), "cddceadccdddccaccdeaedcabaecddcacdacdeddccccdeccdeeadcddddacacda");
  EXPECT_EQ(pool.order("192.0.2.7"), "dcbea");
  EXPECT_EQ(pool.order("café"), "dcaeb");
  EXPECT_EQ(pool.order(std::string(300, 'x')), "dbcae");
}

TEST(Golden, TheRingOfNginx) {
  TestPool pool(tier, nginx);
  EXPECT_EQ(pool.owners(64), "cbddeedddbdceccacaccdecceadaeddecbdddcbcdeabdbcbbddadadecadcbccd");
  pool['c'].set_health(Health::down);
  EXPECT_EQ(pool.owners(64), "abddeedddbdeeedadadddeadeadaeddeebdddbbddeabdbdbbddadadeaaddbddd");
}

TEST(Golden, StickyCookies) {
  const TestPool pool({{.identity = "a"}, {.identity = "10.0.0.1:80"}}, {.sticky_cookie = true});
  EXPECT_EQ(pool->cookie_value(0), "676faaf70803a320");
  EXPECT_EQ(pool->cookie_value(1), "d9572a9d48090232");
}

class Placement : public testing::TestWithParam<Variant> {
 protected:
  static constexpr std::size_t keys = 3'000;

  const PoolOptions options{.strategy = GetParam().strategy};
  TestPool pool{tier, options};
  const std::string before = pool.owners(keys);

  // Those keys, and no others, have another owner.
  static void expect_only_the_keys_of(char letter, const std::string& with,
                                      const std::string& without) {
    for (std::size_t key = 0; key < keys; ++key) {
      ASSERT_EQ(with[key] != without[key], with[key] == letter) << key_number(key);
    }
  }
};

TEST_P(Placement, DependsOnNeitherOrderNorRandomnessNorTime) {
  TestPool replica("ebdddacc", options);
  replica.random = Random(2);
  replica.now += 100h;
  EXPECT_EQ(replica.owners(keys), before);
}

TEST_P(Placement, ABackendThatLeavesOrJoinsMovesOnlyItsOwnKeys) {
  pool.reload("abddde");
  expect_only_the_keys_of('c', before, pool.owners(keys));
  pool.reload("fabccddde");
  expect_only_the_keys_of('f', pool.owners(keys), before);
}

TEST_P(Placement, ARaisedWeightOnlyDrawsKeysToItsBackend) {
  pool.reload("abbbccddde");
  const std::string after = pool.owners(keys);
  EXPECT_GT(share('b', after), 1.5 * share('b', before));
  for (std::size_t key = 0; key < keys; ++key) {
    ASSERT_TRUE(after[key] == before[key] || after[key] == 'b');
  }
}

TEST_P(Placement, DrainingDownAndEjectedAreJustLikeRemoved) {
  pool.reload(flipping(&Member::drain, "a", lettered(tier)));
  pool['c'].set_health(Health::down);
  pool.fail('e');
  EXPECT_EQ(pool.owners(keys), TestPool("bddd", options).owners(keys));
}

TEST_P(Placement, ARetryGoesToWhoWouldOwnTheKeyNext) {
  for (std::size_t key = 0; key < 100; ++key) {
    for (const char letter : pool.order(key_number(key))) {
      ASSERT_EQ(pool.letter(pool.pick(key_number(key))), letter);
      pool[letter].set_health(Health::down);
    }
    for (const char letter : tier) pool[letter].set_health(Health::up);
  }
}

TEST_P(Placement, AWarmingBackendTakesItsKeysOneByOneAndKeepsThem) {
  pool.options.slow_start = 10s;
  pool.reload(tier);
  pool['d'].begin_warming(pool.now);
  std::string earlier = pool.owners(keys);
  EXPECT_NE(earlier, before);
  for (unsigned step = 0; step < 4; ++step) {
    pool.now += 2500ms;
    const std::string later = pool.owners(keys);
    for (std::size_t key = 0; key < keys; ++key) {
      ASSERT_TRUE(later[key] == earlier[key] || later[key] == 'd');
    }
    earlier = later;
  }
  EXPECT_EQ(earlier, before);
}

TEST_P(Placement, ARequestWithNoKeyIsBalancedByLoad) {
  pool.reload("ab");
  pool.hold('a');
  for (unsigned request = 0; request < 100; ++request) ASSERT_EQ(pool.letter(pool.pick()), 'b');
}

TEST_P(Placement, KeySharesAreWhatKeysDoAsBackendsComeAndGo) {
  for (const Health health : {Health::up, Health::down, Health::up}) {
    pool['d'].set_health(health);
    const std::string owners = pool.owners(20'000);
    const std::vector<double> shares = pool->key_shares();
    for (std::size_t member = 0; member < shares.size(); ++member) {
      EXPECT_NEAR(shares[member], share("abcde"[member], owners), 0.012);
    }
  }
}

INSTANTIATE_TEST_SUITE_P(Hashed, Placement,
                         testing::Values(Variant{"ring", ring.strategy},
                                         Variant{"classic", classic.strategy},
                                         Variant{"two_owners", two_owners.strategy},
                                         Variant{"like_nginx", nginx.strategy},
                                         Variant{"rendezvous", rendezvous.strategy}),
                         testing::PrintToStringParamName());

TEST(Identity, KeysFollowTheNameButOnTheRingOfNginxTheAddress) {
  std::vector<Member> moved = lettered(tier);
  moved[0].address = "127.0.0.1:80";
  EXPECT_EQ(TestPool(moved, ring).owners(500), TestPool(tier, ring).owners(500));
  EXPECT_EQ(TestPool(moved, rendezvous).owners(500), TestPool(tier, rendezvous).owners(500));
  EXPECT_NE(TestPool(moved, nginx).owners(500), TestPool(tier, nginx).owners(500));
}

TEST(TwoOwners, AHotKeyIsSplitBetweenThemAndReachesNoThird) {
  TestPool pool("abcde", two_owners);
  for (unsigned request = 0; request < 100; ++request) pool.hold(pool.pick("hot"));
  std::vector<std::uint32_t> loads;
  for (const Member& member : pool->members()) loads.push_back(member.backend->load());
  std::ranges::sort(loads);
  EXPECT_EQ(loads, (std::vector<std::uint32_t>{0, 0, 0, 50, 50}));
}

const PoolOptions bounded{.strategy = {.type = "consistent_hash", .max_load_factor = 1.25}};

TEST(BoundedLoad, AQuietPoolPlacesKeysAsAnUnboundedOneDoes) {
  EXPECT_EQ(TestPool(tier, bounded).owners(500), TestPool(tier, ring).owners(500));
}

TEST(BoundedLoad, AHotKeyGoesToTheFirstOfItsFallbacksThatHasRoom) {
  TestPool pool(tier, bounded);
  const std::string order = pool.order("hot");
  for (unsigned in_flight = 1; in_flight <= 300; ++in_flight) {
    const auto first_with_room = std::ranges::find_if(order, [&](char letter) {
      return pool[letter].load() < std::ceil(1.25 * share(letter, tier) * in_flight);
    });
    Lease lease = pool.pick("hot");
    ASSERT_EQ(pool.letter(lease), *first_with_room) << in_flight;
    pool.hold(std::move(lease));
  }
}

TEST(BoundedLoad, RacingWorkersKeepTheBound) {
  TestPool pool(tier, bounded);
  std::array<std::array<Lease, 1'000>, 4> in_flight;
  on_workers([&](std::size_t worker, Random& random) {
    for (Lease& lease : in_flight[worker]) lease = pool->pick({.random = random, .key = "hot"});
  });
  std::uint32_t total = 0;
  for (const Member& member : pool->members()) {
    EXPECT_LE(member.backend->load(), 625 * member.weight);  // 1.25 × 4,000 ÷ 8
    total += member.backend->load();
  }
  EXPECT_EQ(total, 4'000U);
}

TEST(RingOfNodes, TooManyAreRefused) {
  EXPECT_THROW(TestPool({{.identity = "a", .weight = 65'537}}, ring), std::length_error);
}

TEST(RingOfNodes, ItsPictureShowsOnlyMembersThatServe) {
  TestPool pool(flipping(&Member::drain, "a", lettered("abcd")), ring);
  pool['c'].set_health(Health::down);
  const std::vector<std::uint32_t> picture = pool->ring_picture(360);
  EXPECT_EQ(std::ranges::count(picture, 1U) + std::ranges::count(picture, 3U), 360);
  EXPECT_TRUE(TestPool("ab", rendezvous)->ring_picture(360).empty());
}

TEST(StableLog, AgreesWithTheLibrary) {
  EXPECT_EQ(stable_log(1), 0);
  for (int step = 1; step < 4'000; ++step) {
    const double value = std::pow(0.99, step);
    ASSERT_NEAR(stable_log(value) / std::log(value), 1, 1e-15) << value;
  }
}

}  // namespace
}  // namespace evenkeel::balancer
