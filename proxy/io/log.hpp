#pragma once

#include <fmt/core.h>

#include <atomic>
#include <cstdint>
#include <string>
#include <string_view>

#include "balancer/time.hpp"

// The process's log, on stderr. A thread of its own does the writing, so no caller waits for it.
namespace evenkeel::proxy::log {

enum class Level : std::uint8_t { info, warning, error };

// One line, whatever the message holds.
void write(Level level, std::string_view message);

template <typename... Args>
void info(fmt::format_string<Args...> format, Args&&... args) {
  write(Level::info, fmt::format(format, std::forward<Args>(args)...));
}

template <typename... Args>
void warning(fmt::format_string<Args...> format, Args&&... args) {
  write(Level::warning, fmt::format(format, std::forward<Args>(args)...));
}

template <typename... Args>
void error(fmt::format_string<Args...> format, Args&&... args) {
  write(Level::error, fmt::format(format, std::forward<Args>(args)...));
}

// When the process must have exited. Until then the exit waits for logs that are being read.
void leave_by(Time deadline);

// The system's words for an errno value.
std::string reason(int error);

// Lets one warning through every ten seconds, and counts the rest. Safe from any thread.
class Throttle {
 public:
  template <typename... Args>
  void warning(Time now, fmt::format_string<Args...> format, Args&&... args) {
    if (admit(now)) write_admitted(fmt::format(format, std::forward<Args>(args)...));
  }

 private:
  bool admit(Time now);
  void write_admitted(std::string message);

  std::atomic<Time> next_{Time::min()};
  std::atomic<std::uint64_t> held_back_{0};
};

}  // namespace evenkeel::proxy::log
