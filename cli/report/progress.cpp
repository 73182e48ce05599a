#include "cli/report/progress.hpp"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <cstdio>

namespace evenkeel::cli {

using std::chrono::seconds;

Progress::Progress(std::uint64_t total_steps)
    : total_(std::max<std::uint64_t>(total_steps, 1)),
      next_shown_(Clock::now() + seconds(1)),
      on_terminal_(isatty(STDERR_FILENO) == 1) {}

Progress::~Progress() {
  if (line_open_) std::fputs("\r\033[K", stderr);
}

void Progress::show_if_due() {
  constexpr std::uint64_t looks = 10'000;
  next_look_ = done_ + total_ / looks;
  const Time now = Clock::now();
  if (now < next_shown_) return;
  next_shown_ = now + seconds(on_terminal_ ? 1 : 5);
  fmt::print(stderr, "{}% done{}", 100 * done_ / total_, on_terminal_ ? '\r' : '\n');
  line_open_ = on_terminal_;
}

}  // namespace evenkeel::cli
