#include "proxy/io/moderation.hpp"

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
        moderation.note_event(reply);
        moderation.note_turn(now += gap);
      }
    }
    return moderation.is_on();
  }

  Moderation moderation;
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
  moderation.note_event(1s);
  moderation.note_turn(now + 1s);
  EXPECT_FALSE(moderation.is_on());
}

}  // namespace
}  // namespace evenkeel::proxy::io
