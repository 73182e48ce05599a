#include "cli/run.hpp"

#include "proxy/control/serve.hpp"

namespace evenkeel::cli {

int run(const RunOptions& options) {
  return proxy::serve(
      options.file, {},
      {.expand_env = options.expand_env, .pid_file = options.pid_file, .may_upgrade = true});
}

}  // namespace evenkeel::cli
