#include "cli/check.hpp"

#include <fmt/core.h>

#include "cli/input/load_file.hpp"
#include "proxy/transport/tls/check.hpp"

namespace evenkeel::cli {

int check(const CheckOptions& options) {
  const auto settings = load_or_report(options.file);
  if (!settings) return 1;

  const auto problems = proxy::tls::check_files(*settings);
  report(options.file, problems);
  if (!problems.empty()) return 1;

  fmt::print("{}: ok\n", options.file);
  return 0;
}

}  // namespace evenkeel::cli
