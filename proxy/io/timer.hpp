#pragma once

#include <functional>

#include "proxy/io/event_loop.hpp"

namespace evenkeel::proxy::io {

// A function that runs when woken, or when its deadline passes.
class Timer final : public Task {
 public:
  Timer(EventLoop& loop, std::function<void()> work) : Task(loop), work_(std::move(work)) {}

 private:
  void run() override { work_(); }
  void expire() override { work_(); }

  std::function<void()> work_;
};

}  // namespace evenkeel::proxy::io
