#pragma once

#include <functional>
#include <string>

namespace evenkeel::proxy {

struct ServeOptions {
  bool expand_env = false;
  std::string pid_file;  // empty: none
  // Whether running the same command again gives a process that can take this one's place.
  bool may_upgrade = false;
};

// Serves and follows the file until it is stopped or replaced, then drains. Returns the exit code.
// `on_ready` is called once, on this thread, when the listeners accept.
int serve(const std::string& path, const std::function<void()>& on_ready = {},
          const ServeOptions& options = {});

}  // namespace evenkeel::proxy
