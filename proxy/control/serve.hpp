#pragma once

#include <functional>
#include <string>

namespace evenkeel::proxy {

// Serves and follows the file until SIGTERM or SIGINT, then drains. Returns the exit code.
// `on_ready` is called once, on this thread, when the listeners accept.
int serve(const std::string& path, const std::function<void()>& on_ready = {});

}  // namespace evenkeel::proxy
