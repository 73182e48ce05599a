// How `max_in_flight: auto` begins. `evenkeel simulate overload` has its longer scenes.

#include <gtest/gtest.h>

#include <functional>
#include <map>

#include "tests/balancer/test_pool.hpp"

namespace evenkeel::balancer {
namespace {

constexpr std::size_t crowd = 25;

// They arrive at once at a cold pool of one backend, and each asks again as soon as it may.
class Burst {
 public:
  // Returns the lowest limit seen. `end_of` says when an attempt that is sent now will end.
  std::uint32_t play(const std::function<Time(Time)>& end_of, bool is_answered = true,
                     int count = 500) {
    std::uint32_t lowest = AutoLimit::generous;
    for (int ended = 0; ended < count; ++ended) {
      while (attempts_.size() < crowd) {
        Lease lease = pool_.pick();
        if (!lease) break;
        attempts_.emplace(end_of(pool_.now), Attempt{std::move(lease), pool_.now, is_answered});
      }
      const auto first = attempts_.extract(attempts_.begin());
      const Attempt& attempt = first.mapped();
      pool_.now = first.key();
      if (attempt.is_answered) {
        pool_.succeed(attempt.lease, pool_.now - attempt.sent);
      } else {
        pool_->abandoned(attempt.lease, pool_.now - attempt.sent, pool_.now);
      }
      lowest = std::min(lowest, pool_->in_flight_limit(0).value_or(0));
    }
    return lowest;
  }

 private:
  struct Attempt {
    Lease lease;
    Time sent;
    bool is_answered;
  };

  TestPool pool_{"a", {.max_in_flight = {InFlightLimit::Kind::automatic}}};
  std::multimap<Time, Attempt> attempts_;
};

TEST(AutoLimit, ABurstAtOneWorkerIsNotTakenForItsBaselineThoughTheMachineHiccups) {
  for (const Duration hiccup : {0ms, 50ms, 100ms, 200ms, 400ms}) {
    Time free_at;
    int sent = 0;
    const auto one_at_a_time = [&](Time now) {
      return free_at = std::max(now, free_at) + 10ms + (++sent == 2 ? hiccup : 0ms);
    };
    EXPECT_LE(Burst().play(one_at_a_time), 2U) << hiccup / 1ms;
  }
}

TEST(AutoLimit, ABurstThatIsAnsweredInOrderButHardlySlowerIsNotHeldBack) {
  int sent = 0;
  const auto with_room = [&](Time now) { return now + 200ms + std::min(++sent, 25) * 1ms; };
  EXPECT_EQ(Burst().play(with_room), AutoLimit::generous);
}

TEST(AutoLimit, ClientsThatAllLeaveBringItDownUnlessTheyLeaveEarly) {
  for (const Duration patience : {50ms, 210ms}) {
    Burst burst;
    burst.play([](Time now) { return now + 200ms; });
    const std::uint32_t lowest = burst.play([&](Time now) { return now + patience; }, false);
    EXPECT_EQ(lowest < crowd, patience > 200ms) << lowest;
  }
}

TEST(AutoLimit, AfterAStallItIsSoonAsHighAsTheTrafficNeeds) {
  const auto as_usual = [](Time now) { return now + 200ms; };
  Burst burst;
  burst.play(as_usual, true, 2'000);
  ASSERT_LT(burst.play([](Time now) { return now + 1s; }, false), 8U);
  burst.play(as_usual, true, 40);
  EXPECT_GE(burst.play(as_usual, true, 1), crowd);
}

TEST(AutoLimit, ABackendThatLosesEveryRaceWithAHedgeIsNotDeserted) {
  TestPool pool("a", {.max_in_flight = {InFlightLimit::Kind::automatic},
                      .hedge = HedgeOptions{.after = 300ms}});
  std::array<Lease, crowd> racing;
  for (std::size_t attempt = 0; attempt < 500; ++attempt, pool.now += 16ms) {
    Lease& lease = racing[attempt % crowd];
    if (lease) pool->outrun(lease, crowd * 16ms, pool.now);
    lease = pool.pick();
  }
  EXPECT_EQ(pool->in_flight_limit(0), AutoLimit::generous);
}

}  // namespace
}  // namespace evenkeel::balancer
