#include "cli/run.hpp"

#include "proxy/control/serve.hpp"

namespace evenkeel::cli {

int run(const RunOptions& options) { return proxy::serve(options.file); }

}  // namespace evenkeel::cli
