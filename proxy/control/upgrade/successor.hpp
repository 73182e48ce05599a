#pragma once

#include <sys/types.h>

#include <cstdint>
#include <functional>
#include <set>
#include <string>
#include <vector>

#include "proxy/control/upgrade/state.hpp"
#include "proxy/io/event_loop.hpp"

namespace evenkeel::proxy::upgrade {

// How this process was started.
struct Command {
  // The path keeps its symbolic links, so it leads to whatever is installed there later.
  static Command of_this_process();

  std::string path;
  std::vector<std::string> arguments;
  std::set<int> descriptors;  // that it was given, such as the one of `/dev/fd/3`
};

enum class Reaping : std::uint8_t { always, unless_it_failed };

// A successor may end while we still drain. Does not block.
void reap_child(Reaping reaping);

// The process that is to replace this one. Unless it serves by then, it ends with this object;
// if it does, that is its sign to take over.
class Successor final : public io::Task {
 public:
  struct Events {
    std::function<State()> on_hello;
    std::function<void(pid_t)> on_serving;
    std::function<void(const std::string& why)> on_failure;  // may destroy the object
  };

  // Throws std::system_error if the program cannot be started.
  Successor(io::EventLoop& loop, const Command& command, Events events);
  ~Successor() override;

 private:
  void run() override;
  void expire() override;
  bool send_state();
  void kill(std::string why);

  Events events_;
  Descriptor link_;
  io::Watch watch_{*this};
  pid_t child_ = 0;  // zero once it has been reaped, or serves
  Time deadline_;
  std::string failure_;  // why we have killed it
};

}  // namespace evenkeel::proxy::upgrade
