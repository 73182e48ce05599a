#include <fmt/core.h>

#include <cstdio>
#include <thread>

#include "balancer/time.hpp"
#include "cli/control/control.hpp"
#include "cli/input/usage_error.hpp"
#include "config/text.hpp"
#include "config/values/quantity.hpp"

namespace evenkeel::cli {
namespace {

using proxy::admin::CommandResult;
using CommandKind = proxy::admin::Command::Kind;

CommandResult send(const BackendOptions& options, CommandKind kind, bool force = false) {
  return send_command(options.control, {kind, options.pool, options.backend, force});
}

CommandResult require_done(CommandResult result) {
  if (result.outcome == CommandResult::Outcome::done) return result;
  if (result.outcome == CommandResult::Outcome::unknown_name) throw UsageError(result.message);
  throw std::runtime_error(result.message);
}

Time deadline_after(const std::string& timeout) {
  constexpr double year = 365 * 86400.0;
  if (timeout.empty()) return Time::max();
  const auto seconds = config::parse_seconds(timeout);
  if (!seconds || *seconds < 0 || *seconds > year) {
    throw UsageError("--timeout: " + config::quote(timeout) +
                     " is not a duration with a unit, such as 30s or 2m");
  }
  return Clock::now() + std::chrono::round<Duration>(std::chrono::duration<double>(*seconds));
}

// Returns how many requests are left. A backend that is gone altogether has none.
std::uint32_t await_idle(const BackendOptions& options, Time deadline) {
  const Time began = Clock::now();
  Time shown_at = began - std::chrono::hours(1);
  for (std::uint32_t shown = 0;;) {
    const CommandResult state = send(options, CommandKind::inspect);
    if (state.in_flight == 0) return 0;
    if (!state.is_drained) throw std::runtime_error(state.message + " is no longer drained");
    const Time now = Clock::now();
    if (now >= deadline) return state.in_flight;
    if (now >= shown_at + std::chrono::seconds(state.in_flight == shown ? 5 : 1)) {
      fmt::print(stderr, "waiting: {} in flight after {} s\n", state.in_flight,
                 std::chrono::floor<std::chrono::seconds>(now - began).count());
      shown = state.in_flight;
      shown_at = now;
    }
    std::this_thread::sleep_until(std::min<Time>(deadline, now + std::chrono::milliseconds(50)));
  }
}

}  // namespace

int drain(const DrainOptions& options) {
  const Time deadline = deadline_after(options.timeout);
  fmt::print("{}\n", require_done(send(options, CommandKind::drain, options.force)).message);
  if (!options.wait && options.timeout.empty()) return 0;
  std::fflush(stdout);

  if (await_idle(options, deadline) == 0) {
    fmt::print("pool {}: backend {} is idle\n", options.pool, options.backend);
    return 0;
  }
  const CommandResult closed = send(options, CommandKind::close);
  if (closed.outcome != CommandResult::Outcome::unknown_name) require_done(closed);
  fmt::print(
      "pool {}: backend {} was not idle at the timeout of {}; closed {} that {} still open\n",
      options.pool, options.backend, options.timeout, closed.in_flight,
      closed.in_flight == 1 ? "was" : "were");
  return 0;
}

int resume(const BackendOptions& options) {
  fmt::print("{}\n", require_done(send(options, CommandKind::resume)).message);
  return 0;
}

}  // namespace evenkeel::cli
