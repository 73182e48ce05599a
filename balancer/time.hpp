#pragma once

#include <chrono>

namespace evenkeel {

// The balancer never reads a clock: it is given the time.
using Clock = std::chrono::steady_clock;
using Time = Clock::time_point;
using Duration = Clock::duration;

namespace balancer {

inline double in_seconds(Duration duration) {
  return std::chrono::duration<double>(duration).count();
}

inline Duration from_seconds(double seconds) {
  return std::chrono::duration_cast<Duration>(std::chrono::duration<double>(seconds));
}

}  // namespace balancer

}  // namespace evenkeel
