// Limits on what a backend has in flight, and the queue of those who wait for a place.

#include <gtest/gtest.h>

#include <atomic>
#include <deque>
#include <semaphore>

#include "tests/balancer/test_pool.hpp"

namespace evenkeel::balancer {
namespace {

PoolOptions limited_to(std::uint32_t most, StrategyOptions strategy = {}) {
  return {.strategy = std::move(strategy), .max_in_flight = {InFlightLimit::Kind::fixed, most}};
}

// A request that has found the pool full.
class Patient final : public Waiter {
 public:
  explicit Patient(TestPool& pool, std::string key = "") : pool_(pool), key_(std::move(key)) {
    EXPECT_TRUE(pool->ask(pool.request(key_)).is_full);
    has_joined = pool->queue().join(*this, *pool, pool.request(key_));
  }
  ~Patient() override { pool_->queue().leave(*this); }

  // Nothing happens to a request that is not woken.
  bool is_done() {
    while (!placement && std::exchange(is_woken_, false)) {
      placement = pool_->queue().poll(*this, *pool_, pool_.now);
    }
    return placement.has_value();
  }
  char backend() { return is_done() ? pool_.letter(placement->lease) : TestPool::nobody; }

  bool has_joined = false;
  std::optional<balancer::Placement> placement;

 private:
  void wake() override { is_woken_ = true; }

  TestPool& pool_;
  std::string key_;
  bool is_woken_ = false;
};

TEST(Limits, AFullBackendIsPassedOverAndAFullPoolUsesNoBackup) {
  std::vector<Member> members = flipping(&Member::backup, "c", lettered("abc"));
  members[0].max_in_flight = InFlightLimit{InFlightLimit::Kind::fixed, 5};
  TestPool pool(members, limited_to(2));
  for (unsigned request = 0; request < 7; ++request) pool.hold(pool.pick());
  EXPECT_EQ(pool['a'].load(), 5U);
  EXPECT_EQ(pool['b'].load(), 2U);
  EXPECT_TRUE(pool->ask(pool.request()).is_full);
}

TEST(Limits, APoolThatIsDownIsNotFull) {
  TestPool pool("a", limited_to(1));
  pool['a'].set_health(Health::down);
  EXPECT_FALSE(pool->ask(pool.request()).is_full);
}

TEST(Limits, AKeyLeavesItsFullOwnerOnlyIfTheStrategyLetsIt) {
  const auto places_for_one_key = [](StrategyOptions strategy) {
    TestPool pool("abcd", limited_to(1, std::move(strategy)));
    std::vector<Lease> leases;
    while (Lease lease = pool.pick("key")) leases.push_back(std::move(lease));
    return leases.size();
  };
  EXPECT_EQ(places_for_one_key({.type = "rendezvous"}), 1U);
  EXPECT_EQ(places_for_one_key({.type = "consistent_hash"}), 1U);
  EXPECT_EQ(places_for_one_key({.type = "consistent_hash", .choices = 2}), 2U);
  EXPECT_EQ(places_for_one_key({.type = "consistent_hash", .max_load_factor = 9}), 4U);
}

TEST(Limits, AStreamUsesUpAFixedOne) {
  TestPool pool("a", limited_to(1));
  Lease lease = pool.pick();
  lease.became_stream();
  EXPECT_TRUE(pool->ask(pool.request()).is_full);
}

TEST(Queueing, TheFirstPlaceToFreeOnAnyBackendGoesToTheOldest) {
  TestPool pool("ab", limited_to(1));
  pool.hold('a');
  Lease lease = pool.pick();
  Patient first(pool);
  Patient second(pool);
  lease = {};
  EXPECT_EQ(first.backend(), 'b');
  EXPECT_FALSE(second.is_done());
  EXPECT_EQ(pool->queued(), 1U);
}

TEST(Queueing, OnceItStandsTheNewestIsFirstUnlessTheOrderIsFifo) {
  for (const auto order : {QueueOptions::Order::adaptive, QueueOptions::Order::fifo}) {
    PoolOptions options = limited_to(1);
    options.queue.order = order;
    TestPool pool("a", options);
    Lease lease = pool.pick();
    Patient older(pool);
    pool.now += 200ms;
    Patient newer(pool);
    lease = {};
    EXPECT_EQ(older.is_done(), order == QueueOptions::Order::fifo);
    EXPECT_EQ(newer.is_done(), order == QueueOptions::Order::adaptive);
  }
}

TEST(Queueing, AFixedNumberOfClientsAreAllServedInTime) {
  TestPool pool("a", limited_to(1));
  Lease lease = pool.pick();
  std::array<std::optional<Patient>, 30> clients;
  std::array<Time, 30> since;
  since.fill(pool.now);
  for (auto& client : clients) client.emplace(pool);
  for (const Time end = pool.now + 30s; pool.now < end;) {
    pool.now += 20ms;
    pool->offer_room(pool.now);
    lease = {};
    const auto served = std::ranges::find_if(clients, [](auto& each) { return each->is_done(); });
    ASSERT_NE(served, clients.end());
    lease = std::move((*served)->placement->lease);
    served->emplace(pool);
    since.at(static_cast<std::size_t>(served - clients.begin())) = pool.now;
    ASSERT_LT(pool.now - std::ranges::min(since), pool.options.queue.timeout);
  }
}

TEST(Queueing, ItIsBoundedAndAPlaceThatIsNotCollectedIsPassedOn) {
  PoolOptions options = limited_to(1);
  options.queue.size = 2;
  TestPool pool("a", options);
  Lease lease = pool.pick();
  std::optional<Patient> first(std::in_place, pool);
  Patient second(pool);
  EXPECT_FALSE(Patient(pool).has_joined);
  lease = {};
  first.reset();
  EXPECT_EQ(second.backend(), 'a');
}

TEST(Queueing, AKeyedRequestHoldsUpNobodyAndMovesWhenItsBackendIsEjected) {
  TestPool pool("ab", limited_to(1, {.type = "consistent_hash"}));
  const std::string owners = pool.owners(20);
  const Lease at_a = pool.pick_only('a');
  Lease at_b = pool.pick_only('b');
  Patient for_a(pool, key_number(owners.find('a')));
  Patient for_b(pool, key_number(owners.find('b')));
  at_b = {};
  EXPECT_EQ(for_b.backend(), 'b');
  for_b.placement.reset();
  EXPECT_FALSE(for_a.is_done());
  for (unsigned times = 0; times < 5; ++times) {
    pool->failed(at_a, Outcome::connect_failed, 0s, pool.now);
  }
  EXPECT_EQ(for_a.backend(), 'b');
}

TEST(Queueing, ABackendThatTurnsUpDrainsItAndAPoolThatGoesDownEmptiesIt) {
  TestPool pool("ab", limited_to(2));
  pool['b'].set_health(Health::down);
  pool.hold('a', 2);
  std::deque<Patient> waiting;
  while (waiting.size() < 3) waiting.emplace_back(pool);
  pool['b'].set_health(Health::up);
  pool->offer_room(pool.now);
  EXPECT_EQ(pool->queued(), 1U);

  for (const char letter : {'a', 'b'}) pool[letter].set_health(Health::down);
  pool->offer_room(pool.now);
  ASSERT_TRUE(waiting.back().is_done());
  EXPECT_FALSE(waiting.back().placement->lease || waiting.back().placement->is_full);
}

// A worker's request, which sleeps until it is woken and never polls of its own accord.
class Sleeper final : public Waiter {
 public:
  // Empty if it chose to leave. A sleep that nobody ends is a forgotten waiter.
  Lease wait(const std::atomic<const Pool*>& in_force, const PickRequest& request, bool leaves) {
    const Pool& pool = *in_force.load();
    if (Lease lease = pool.pick(request)) return lease;
    EXPECT_TRUE(pool.queue().join(*this, pool, request));
    std::optional<balancer::Placement> placement;
    while (!leaves && !placement) {
      leaves = !wakes_.try_acquire_for(20s);
      EXPECT_FALSE(leaves) << "it was forgotten";
      placement = pool.queue().poll(*this, *in_force.load(), request.now);
    }
    pool.queue().leave(*this);
    return placement ? std::move(placement->lease) : Lease();
  }

 private:
  void wake() override { wakes_.release(); }

  std::counting_semaphore<> wakes_{0};
};

// The same backends and state, as a run of reloads would give them.
std::deque<Pool> generations(const PoolOptions& options, std::size_t count) {
  std::vector<Member> members = lettered("ab");
  for (Member& member : members) member.backend = std::make_shared<Backend>();
  const auto state = std::make_shared<PoolState>();
  std::deque<Pool> pools;
  while (pools.size() < count) pools.emplace_back(members, options, state);
  return pools;
}

TEST(Queueing, RacingWorkersLeakNoPlaceForgetNoWaiterAndNeverPassTheLimit) {
  for (const char* const type : {"power_of_two", "round_robin", "consistent_hash"}) {
    const std::deque<Pool> pools =
        generations(limited_to(1, {.type = type, .virtual_nodes = 4}), 20);
    std::atomic<const Pool*> in_force = &pools.front();
    std::array<std::atomic<unsigned>, 2> holders{};
    on_workers([&](std::size_t worker, Random& random) {
      for (std::size_t request = 0; request < 2'000; ++request) {
        const Time now = Time() + request * 1ms;
        if (worker == 0 && request % 100 == 0) {
          in_force = &pools[request / 100];
          in_force.load()->offer_room(now);
        }
        const std::string key = key_number(random.below(8));
        const bool leaves = random.below(4) == 0;
        const Lease lease =
            Sleeper().wait(in_force, {.random = random, .now = now, .key = key}, leaves);
        ASSERT_TRUE(lease || leaves);
        if (!lease) continue;
        EXPECT_EQ(++holders.at(lease.member()), 1U);
        if (random.below(8) == 0) std::this_thread::yield();
        --holders.at(lease.member());
      }
    });
    EXPECT_EQ(pools.back().queued(), 0U);
    for (const Member& member : pools.back().members()) EXPECT_EQ(member.backend->load(), 0U);
  }
}

TEST(Hedges, KeepToTheirBudgetAndWaitForTheQueue) {
  PoolOptions options = limited_to(1, {.type = "consistent_hash"});
  options.hedge = HedgeOptions{.after = 10ms, .budget = 0.1};
  TestPool pool("ab", options);
  const std::string owners = pool.owners(98);
  const Backend* const slow = &pool['a'];
  const auto hedge = [&] { return pool->pick_hedge(pool.request("", {&slow, 1})); };
  pool.hold('a');
  {
    const Patient waiting(pool, key_number(owners.find('a')));
    EXPECT_FALSE(hedge());
  }
  unsigned hedges = 0;
  while (hedges < 100 && hedge()) ++hedges;
  EXPECT_EQ(hedges, 10U);
}

TEST(Hedges, TheAutomaticDelayIsNearTheNinetyFifthPercentile) {
  TestPool pool("ab", {.hedge = HedgeOptions{}});
  EXPECT_FALSE(pool->hedge_delay());
  for (unsigned request = 0; request < 1'000; ++request) {
    pool.succeed(pool.pick(), pool.random.below(100) * 1ms);
  }
  EXPECT_GE(pool->hedge_delay(), 90ms);
  EXPECT_LE(pool->hedge_delay(), 120ms);
}

}  // namespace
}  // namespace evenkeel::balancer
