#pragma once

#include <functional>
#include <memory>

#include "proxy/control/upgrade/state.hpp"
#include "proxy/io/event_loop.hpp"

namespace evenkeel::proxy::upgrade {

// The process that started this one to replace it.
class Predecessor final : public io::Task {
 public:
  // Null unless this process was started so.
  static std::unique_ptr<Predecessor> find(io::EventLoop& loop);

  Predecessor(io::EventLoop& loop, Descriptor link) : Task(loop), link_(std::move(link)) {}

  // Blocks, so it is for start-up. Throws std::runtime_error.
  State receive_state();
  // Tells it that we serve. `on_stepped_down` is called when it has stepped down, or has died.
  void announce_serving(std::function<void()> on_stepped_down);

 private:
  void run() override;
  void expire() override;

  Descriptor link_;
  io::Watch watch_{*this};
  pid_t process_group_ = 0;
  std::function<void()> on_stepped_down_;
};

}  // namespace evenkeel::proxy::upgrade
