#pragma once

#include <functional>

#include "proxy/io/event_loop.hpp"

namespace evenkeel::proxy {

// The signals that the process acts on, as events of the control loop.
class Signals final : public io::Task {
 public:
  // From now on they wait for a Signals to read them. Call it before any thread is started.
  static void hold();

  Signals(io::EventLoop& loop, std::function<void(int)> on_signal);

 private:
  void run() override;
  void expire() override {}

  std::function<void(int)> on_signal_;
  Descriptor descriptor_;
  io::Watch watch_{*this};
};

}  // namespace evenkeel::proxy
