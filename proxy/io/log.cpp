#include "proxy/io/log.hpp"

#include <spdlog/async.h>
#include <spdlog/sinks/stdout_sinks.h>

#include <system_error>

namespace evenkeel::proxy::log {
namespace {

class Output {
 public:
  Output() { logger_->set_pattern("%Y-%m-%dT%H:%M:%S.%eZ %l %v", spdlog::pattern_time_type::utc); }
  ~Output() { thread_.reset(); }  // which writes what is still queued

  void write(spdlog::level::level_enum level, std::string_view line) { logger_->log(level, line); }

 private:
  static constexpr std::size_t queued_lines = 2048;

  std::shared_ptr<spdlog::details::thread_pool> thread_ =
      std::make_shared<spdlog::details::thread_pool>(queued_lines, 1);
  std::shared_ptr<spdlog::async_logger> logger_ = std::make_shared<spdlog::async_logger>(
      "evenkeel", std::make_shared<spdlog::sinks::stderr_sink_st>(), thread_,
      spdlog::async_overflow_policy::overrun_oldest);
};

}  // namespace

void write(Level level, std::string_view message) {
  static Output output;
  static constexpr std::array levels{spdlog::level::info, spdlog::level::warn, spdlog::level::err};

  std::string line;
  for (const char c : message) {
    const auto byte = static_cast<unsigned char>(c);
    if (byte < 0x20 || byte == 0x7f) {
      line += fmt::format("\\x{:02x}", byte);
    } else {
      line += c;
    }
  }
  output.write(levels.at(static_cast<std::size_t>(level)), line);
}

std::string reason(int error) {
  if (error == EADDRINUSE) return "address in use";
  std::string text = std::generic_category().message(error);
  text.front() = static_cast<char>(std::tolower(text.front()));
  return text;
}

bool Throttle::admit(Time now) {
  Time next = next_.load(std::memory_order_relaxed);
  if (now >= next && next_.compare_exchange_strong(next, now + std::chrono::seconds(10))) {
    return true;
  }
  held_back_.fetch_add(1, std::memory_order_relaxed);
  return false;
}

void Throttle::write_admitted(std::string message) {
  if (const auto count = held_back_.exchange(0); count > 0) {
    message += fmt::format(" ({} more since the last such line)", count);
  }
  write(Level::warning, message);
}

}  // namespace evenkeel::proxy::log
