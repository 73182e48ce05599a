// Seeded properties of pools and tables. RapidCheck is slow to compile, so they share one file.

#include <gtest/gtest.h>
#include <rapidcheck/gtest.h>

#include <map>
#include <stdexcept>

#include "balancer/hashing/cuckoo_table.hpp"
#include "balancer/hashing/perfect_table.hpp"
#include "balancer/hashing/ring.hpp"
#include "tests/balancer/test_pool.hpp"
#include "tests/balancer/variants.hpp"

namespace evenkeel::balancer {
namespace {

// Each number seeds one step, so that RapidCheck shrinks a failure by leaving steps out.
using Steps = std::vector<std::uint64_t>;

Steps some_steps() { return *rc::gen::scale(4, rc::gen::arbitrary<Steps>()); }

// A pool that is used and edited at random, and the leases that it has given.
class History {
 public:
  void step(Random random) {
    const std::uint64_t kind = random.below(20);
    if (kind < 8) {
      pick(random);
    } else if (kind < 17) {
      report(random);
    } else if (kind == 17) {
      reload(random);
    } else if (kind == 18) {
      pool_[letters[random.below(letters.size())]].set_health(static_cast<Health>(random.below(3)));
    } else {
      pool_.now += random.below(30) * 1s;
    }
  }

  void check_loads() {
    for (const char letter : letters) {
      const Backend* const backend = &pool_[letter];
      const auto live = std::ranges::count_if(
          leases_, [&](const Lease& lease) { return lease && &lease.backend() == backend; });
      RC_ASSERT(backend->load() == live);
    }
  }

 private:
  static constexpr std::string_view letters = "abcde";

  void pick(Random& random) {
    const std::array<const Backend*, 2> excluded{&pool_['a'], &pool_['c']};
    const auto tried = std::span(excluded).first(random.below(3));
    const auto may_serve = [&](const Member& member) {
      return member.resolved && member.backend->health() != Health::down &&
             std::ranges::count(tried, member.backend.get()) == 0;
    };
    Lease lease = pool_.pick(std::string(random.below(4), 'k'), tried);
    if (lease) {
      const Member& member = pool_->members()[lease.member()];
      RC_ASSERT(member.backend.get() == &lease.backend());
      RC_ASSERT(may_serve(member));
      RC_ASSERT(!member.drain || pool_.options.sticky_table.has_value());
    } else {
      for (const Member& member : pool_->members()) RC_ASSERT(member.drain || !may_serve(member));
    }
    leases_[random.below(leases_.size())] = std::move(lease);
  }

  void report(Random& random) {
    Lease& lease = leases_[random.below(leases_.size())];
    if (!lease) return;
    if (const auto outcome = static_cast<Outcome>(random.below(6)); outcome == Outcome::success) {
      pool_->observe_latency(lease, random.below(50) * 1ms, pool_.now);
      pool_->succeeded(lease, 1ms, pool_.now);
    } else {
      pool_->failed(lease, outcome, random.below(50) * 1ms, pool_.now);
    }
    if (random.below(2) == 0) lease = {};
  }

  void reload(Random& random) {
    const std::vector<Variant> all = variants();
    pool_.options = {.strategy = all[random.below(all.size())].strategy,
                     .ejection = EjectionOptions{.failures = 2},
                     .slow_start = random.below(2) * 20s};
    pool_.options.strategy.virtual_nodes = 8;
    if (random.below(4) == 0) pool_.options.ejection.reset();
    if (random.below(2) == 0) pool_.options.sticky_table = {.max_entries = 2};
    std::vector<Member> members;
    for (Member& member : lettered(letters)) {
      member.weight += random.below(3);
      member.drain = random.below(5) == 0;
      member.backup = random.below(5) == 0;
      member.resolved = random.below(10) != 0;
      if (random.below(4) != 0) members.push_back(member);
    }
    pool_.reload(members);
  }

  TestPool pool_{letters};
  std::array<Lease, 12> leases_;
};

RC_GTEST_PROP(Leases, LoadEqualsLiveLeasesAfterAnyPicksOutcomesAndReloads, ()) {
  History history;
  for (const std::uint64_t step : some_steps()) {
    history.step(Random(step));
    history.check_loads();
  }
}

constexpr std::uint64_t absent = 0xab5e27;

std::uint64_t found(auto& table, const auto& key) {
  const auto* const value = table.find(key);
  return value != nullptr ? *value : absent;
}

// Few keys, so that they recur. They are multiples of the stride, to be as regular as can be.
template <std::size_t Ways, std::size_t Width>
void compare_cuckoo_with_map(std::uint64_t seed, std::uint64_t stride) {
  CuckooTable<std::uint64_t, Ways, Width> table(0, seed);
  std::map<std::uint64_t, std::uint64_t> model;
  for (const std::uint64_t step : some_steps()) {
    Random random(step);
    const std::uint64_t key = random.below(150) * stride;
    if (key == table.vacant) continue;
    if (random.below(3) == 0) {
      RC_ASSERT(table.erase(key) == (model.erase(key) == 1));
    } else {
      table.insert(key, model[key] = step);
    }
    RC_ASSERT(table.size() == model.size());
  }
  for (const auto& [key, value] : model) {
    RC_ASSERT(found(table, key) == value);
    RC_ASSERT(table.places_read(key) <= Ways);
    RC_ASSERT(table.erase(key));
    RC_ASSERT(found(table, key) == absent);
  }
  RC_ASSERT(table.size() == 0U);
}

RC_GTEST_PROP(Cuckoo, BehavesAsAMapInEachShape, (std::uint64_t seed, std::uint64_t stride)) {
  compare_cuckoo_with_map<2, 4>(seed, stride);
  compare_cuckoo_with_map<2, 1>(seed, stride);
  compare_cuckoo_with_map<3, 1>(seed, stride);
}

RC_GTEST_PROP(Cuckoo, EvictionsAreBoundedAndAFailedInsertChangesNothing, (std::uint64_t seed)) {
  CuckooTable<std::uint64_t, 2, 1> table(12, seed);
  std::vector<bool> held;
  for (std::uint64_t key = 0; key < 13; ++key) {
    const std::uint64_t before = table.evictions();
    held.push_back(table.try_insert(key, key + 100));
    RC_ASSERT(table.evictions() - before <= table.max_evictions);
  }
  for (std::uint64_t key = 0; key < held.size(); ++key) {
    RC_ASSERT(found(table, key) == (held[key] ? key + 100 : absent));
  }
}

TEST(Cuckoo, AFailedInsertDrawsNewFunctionsRatherThanGrow) {
  unsigned failures = 0;
  for (std::uint64_t seed = 0; seed < 200; ++seed) {
    CuckooTable<std::uint64_t, 2, 1> table(100, seed);
    for (std::uint64_t key = 0; key < 45; ++key) {
      if (table.try_insert(key, key)) continue;
      ++failures;
      table.insert(key, key);
    }
    for (std::uint64_t key = 0; key < 45; ++key) ASSERT_NE(table.find(key), nullptr);
    EXPECT_LT(table.slots().size(), 200U);
  }
  EXPECT_GT(failures, 0U);
}

TEST(Cuckoo, ItsMemoryFollowsItsSizeUpAndDown) {
  CuckooTable<std::uint64_t> table;
  for (std::uint64_t key = 0; key < 5'000; ++key) table.insert(key, key);
  EXPECT_LT(table.slots().size(), 10'000U);
  for (std::uint64_t key = 10; key < 5'000; ++key) table.erase(key);
  EXPECT_LT(table.slots().size(), 100U);
}

RC_GTEST_PROP(Perfect, BehavesAsAMapInAtMostFourSlotsAKey,
              (std::uint64_t seed, const std::vector<std::string>& texts)) {
  std::map<std::string, std::size_t> model;
  for (std::size_t at = 0; at < texts.size(); at += 2) model[texts[at]] = at;
  Random random(seed);
  const PerfectTable<std::size_t> table({model.begin(), model.end()}, random);
  RC_ASSERT(table.slot_count() <= 4 * model.size());
  for (const std::string& text : texts) {
    for (const std::string& key : {text, text + '\0', '\0' + text}) {
      RC_ASSERT(found(table, key) == (model.contains(key) ? model[key] : absent));
    }
  }
}

TEST(Perfect, AKeyGivenTwiceIsRefused) {
  Random random(1);
  EXPECT_THROW(PerfectTable<std::size_t>({{"a", 1}, {"b", 2}, {"a", 3}}, random),
               std::invalid_argument);
}

RC_GTEST_PROP(Universal, ReducesModuloThePrime, (std::uint64_t first, std::uint64_t second)) {
  constexpr std::uint64_t prime = UniversalHash::prime;
  for (const Wide value : {Wide{first % prime} * (second % prime), Wide{first % prime} * prime}) {
    const auto remainder = static_cast<std::uint64_t>(value % prime);
    RC_ASSERT(UniversalHash::modulo_prime(value) == remainder);
  }
}

// With a chance of 1/8, 2,000 draws give 250 collisions, and a standard deviation of 15.
template <typename Collides>
bool collide_by_chance_alone(Collides collides) {
  Random random(1);
  unsigned collisions = 0;
  for (unsigned draw = 0; draw < 2'000; ++draw) collisions += collides(random) ? 1 : 0;
  return collisions < 325;
}

RC_GTEST_PROP(Universal, NoTwoNumbersCollideMoreOftenThanChance, (std::uint64_t key)) {
  const std::uint64_t bit = std::uint64_t{1} << (key % 64);
  for (const std::uint64_t other : {key ^ bit, key + UniversalHash::prime}) {
    RC_ASSERT(collide_by_chance_alone([&](Random& random) {
      const UniversalHash hash(random);
      return hash(key, 8) == hash(other, 8);
    }));
  }
}

TEST(Universal, NorDoTextsThatDifferOnlyInLengthOrOrder) {
  const std::vector<std::array<std::string, 2>> pairs{{"", std::string(1, '\0')},
                                                      {"a", std::string("\0a", 2)},
                                                      {"aaaaaaabbbbbbb", "bbbbbbbaaaaaaa"}};
  for (const auto& pair : pairs) {
    EXPECT_TRUE(collide_by_chance_alone([&](Random& random) {
      const TextFingerprint print(random);
      const UniversalHash hash(random);
      return hash(print(pair[0]), 8) == hash(print(pair[1]), 8);
    }));
  }
}

// The positions are few, at both ends of the circle, so that ties and wrapping round are common.
RC_GTEST_PROP(RingOfNodes, FindsTheNodeThatASearchOfAllFinds, (std::uint64_t seed)) {
  Random random(seed);
  const auto position = [&] {
    return static_cast<Ring::Position>(random.below(2) == 0 ? random() : random.below(8) - 4);
  };
  std::vector<Ring::Node> nodes(1 + random.below(40));
  for (Ring::Owner owner = 0; owner < nodes.size(); ++owner) nodes[owner] = {position(), owner};
  const Ring circle(nodes, 3);

  for (unsigned key = 0; key < 50; ++key) {
    const std::array probes{position(), position(), position()};
    const std::uint64_t every = 1 + random.below(3);
    const auto accept = [&](Ring::Owner owner) { return owner % every == 0; };
    std::uint64_t closest = std::numeric_limits<std::uint64_t>::max();
    Ring::Owner expected = 0;
    for (const Ring::Position probe : probes) {
      for (const Ring::Node& node : nodes) {
        const Ring::Position distance = node.position - probe;
        if (!accept(node.owner) || distance >= closest) continue;
        closest = distance;
        expected = node.owner;
      }
    }
    RC_ASSERT(circle.owner_among(probes, accept).value() == expected);
    if (every == 1) RC_ASSERT(circle.owner(probes) == expected);
  }
}

}  // namespace
}  // namespace evenkeel::balancer
