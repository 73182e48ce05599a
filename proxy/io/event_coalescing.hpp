#pragma once

#include <chrono>

#include "balancer/time.hpp"

namespace evenkeel::proxy::io {

// Says when a loop should let events gather before it looks again, as a network card does with its
// interrupts: being woken for each one costs about as much as handling it. That is only while
// events are dense, and peers take several times longer to reply than the pause lasts.
class EventCoalescing {
 public:
  // From one turn's start to the next. The kernel's timer slack adds up to 50 microseconds.
  static constexpr Duration shortest_turn = std::chrono::microseconds(50);

  // An event, so long after we last sent to its socket.
  void note_event(Duration after_sending) {
    ++events_;
    if (after_sending < quick_reply) ++quick_replies_;
  }

  void note_turn(Time now) {
    if (now < window_start_ + window) return;
    is_on_ = events_ * widest_gap >= now - window_start_ && 4 * quick_replies_ < events_;
    window_start_ = now;
    events_ = quick_replies_ = 0;
  }

  bool is_on() const { return is_on_; }

 private:
  static constexpr Duration window = std::chrono::milliseconds(2);
  static constexpr Duration widest_gap =
      std::chrono::microseconds(40);  // between events, on average
  static constexpr Duration quick_reply = std::chrono::microseconds(250);

  Time window_start_;
  int events_ = 0;
  int quick_replies_ = 0;
  bool is_on_ = false;
};

}  // namespace evenkeel::proxy::io
