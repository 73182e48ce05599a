#include "proxy/io/log.hpp"

#include <fmt/chrono.h>

#include <array>
#include <system_error>

#include "proxy/io/log_writer.hpp"

namespace evenkeel::proxy::log {
namespace {

std::string line_of(Level level, std::string_view message) {
  static constexpr std::array levels{"info", "warning", "error"};
  const auto time = std::chrono::system_clock::now();
  std::string line = fmt::format("{:%FT%T}.{:03}Z {} ", fmt::gmtime(time),
                                 time.time_since_epoch() / std::chrono::milliseconds(1) % 1000,
                                 levels.at(static_cast<std::size_t>(level)));
  for (const char c : message) {
    const auto byte = static_cast<unsigned char>(c);
    if (byte < 0x20 || byte == 0x7f) {
      line += fmt::format("\\x{:02x}", byte);
    } else {
      line += c;
    }
  }
  return line + '\n';
}

class Output {
 public:
  void write(std::string line) {
    const std::uint64_t lost = dropped_->exchange(0);
    if (lost > 0) {
      line.insert(0, line_of(Level::warning, fmt::format("{} lines of this log were lost", lost)));
    }
    if (!writer_.add(line)) dropped_->fetch_add(lost);
  }

 private:
  Writer::DropCount dropped_ = std::make_shared<std::atomic<std::uint64_t>>(0);
  Writer writer_{File("stderr"), {.queue_bytes = std::size_t{1} << 20U, .dropped = dropped_}};
};

}  // namespace

void write(Level level, std::string_view message) {
  // Never destroyed: the access log's thread may have something to say while the process exits.
  static auto& output = *new Output;
  output.write(line_of(level, message));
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
