#include <gtest/gtest.h>

#include <random>
#include <vector>

#include "proxy/io/event_loop.hpp"

namespace evenkeel::proxy::io {
namespace {

using namespace std::chrono_literals;

class Timer final : public Task {
 public:
  Timer(EventLoop& loop, std::function<void()> on_expiry)
      : Task(loop), on_expiry_(std::move(on_expiry)) {}

 private:
  void run() override {}
  void expire() override { on_expiry_(); }

  std::function<void()> on_expiry_;
};

// Each expiry moves, cancels or destroys other timers, as requests do.
class Timers {
 public:
  explicit Timers(std::size_t count) : timers_(count), deadlines_(count, Time::max()) {
    for (std::size_t index = 0; index < count; ++index) {
      make(index);
      set(index);
    }
    give_up_.expire_after(30s);
    loop_.run();
  }

  std::size_t waiting() const { return waiting_; }
  std::size_t expired() const { return expired_; }

 private:
  void make(std::size_t index) {
    timers_[index] = std::make_unique<Timer>(loop_, [this, index] { on_expiry(index); });
  }

  void note(std::size_t index, Time deadline) {
    waiting_ -= deadlines_[index] != Time::max() ? 1 : 0;
    waiting_ += deadline != Time::max() ? 1 : 0;
    deadlines_[index] = deadline;
  }

  void set(std::size_t index) {
    note(index, loop_.now() + 1us * (random_() % 20000));
    timers_[index]->expire_at(deadlines_[index]);
  }

  void disturb(std::size_t index) {
    const auto choice = random_() % 4;
    if (choice > 1) return set(index);
    note(index, Time::max());
    if (choice == 0) return timers_[index]->never_expire();
    make(index);
  }

  void on_expiry(std::size_t index) {
    EXPECT_LE(deadlines_[index], loop_.now()) << "early, twice, or after it was cancelled";
    note(index, Time::max());
    if (++expired_ < 2 * timers_.size()) {
      set(index);
      for (int i = 0; i < 3; ++i) {
        if (const std::size_t other = random_() % timers_.size(); other != index) disturb(other);
      }
    }
    if (waiting_ == 0) loop_.stop();
  }

  EventLoop loop_;
  Timer give_up_{loop_, [this] { loop_.stop(); }};
  std::mt19937 random_{1};
  std::vector<std::unique_ptr<Timer>> timers_;
  std::vector<Time> deadlines_;
  std::size_t waiting_ = 0;
  std::size_t expired_ = 0;
};

TEST(Deadlines, NoneIsEarlyAndNoneIsForgotten) {
  for (const std::size_t count : {1U, 5U, 100U, 5000U}) {
    const Timers timers(count);
    EXPECT_EQ(timers.waiting(), 0U) << count;
    EXPECT_GE(timers.expired(), 2 * count);
  }
}

}  // namespace
}  // namespace evenkeel::proxy::io
