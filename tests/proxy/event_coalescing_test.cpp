#include "proxy/io/event_coalescing.hpp"

#include <gtest/gtest.h>

namespace evenkeel::proxy::io {
namespace {

using namespace std::chrono_literals;

class ModerationTest : public testing::Test {
 protected:
  // For ten milliseconds, an event in each turn, with these times of reply in rotation.
  bool is_on_after(Duration gap, std::initializer_list<Duration> replies) {
    for (const Time end = now + 10ms; now < end;) {
      for (const Duration reply : replies) {
        coalescing.note_event(reply);
        coalescing.note_turn(now += gap);
      }
    }
    return coalescing.is_on();
  }

  EventCoalescing coalescing;
  Time now = Time() + 1h;
};

TEST_F(ModerationTest, DenseEventsFromSlowPeersGather) { EXPECT_TRUE(is_on_after(10us, {1ms})); }

TEST_F(ModerationTest, SparseEventsAreNotHeldUp) { EXPECT_FALSE(is_on_after(100us, {1ms})); }

TEST_F(ModerationTest, ALoneClientIsNotHeldUpHoweverBusy) {
  EXPECT_FALSE(is_on_after(15us, {15us}));
}

TEST_F(ModerationTest, NorAreManyClientsOfQuickBackends) {
  EXPECT_FALSE(is_on_after(10us, {1s, 50us}));
}

TEST_F(ModerationTest, TheFirstTurnAfterASilenceEndsIt) {
  ASSERT_TRUE(is_on_after(10us, {1ms}));
  coalescing.note_event(1s);
  coalescing.note_turn(now + 1s);
  EXPECT_FALSE(coalescing.is_on());
}

}  // namespace
}  // namespace evenkeel::proxy::io
