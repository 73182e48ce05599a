#pragma once

#include <charconv>
#include <cstdint>
#include <cstring>
#include <string_view>

#include "balancer/time.hpp"

namespace evenkeel::proxy {

// Writes a line of the access log into memory that is known to be enough.
class LogLine {
 public:
  // A byte of text takes at most so many, escaped.
  static constexpr std::size_t most_for_a_byte = 6;

  // Text that needs no escape in either format.
  static bool is_plain(std::string_view text);

  explicit LogLine(char* room) : begin_(room), end_(room) {}

  std::string_view view() const { return {begin_, end_}; }

  LogLine& raw(std::string_view text) {
    if (!text.empty()) std::memcpy(end_, text.data(), text.size());
    end_ += text.size();
    return *this;
  }

  LogLine& number(std::uint64_t value) {
    end_ = std::to_chars(end_, end_ + 20, value).ptr;
    return *this;
  }

  LogLine& milliseconds(Duration duration) {
    const auto microseconds = static_cast<std::uint64_t>(
        (std::max(duration, Duration::zero()) + std::chrono::nanoseconds(500)) /
        std::chrono::microseconds(1));
    return number(microseconds / 1000).thousandths(microseconds % 1000);
  }

  // The time now, in UTC: 2026-12-21T15:01:49.120, and 21/Dec/2026:15:01:49.
  LogLine& iso_time();
  LogLine& common_log_time();

  // A byte that is not part of UTF-8 text is written as the Latin-1 character of that number.
  LogLine& escaped_for_json(std::string_view text);
  // As nginx escapes it, so that the same tools read it.
  LogLine& escaped_as_hex(std::string_view text);

 private:
  LogLine& thousandths(std::uint64_t count) {
    *end_++ = '.';
    for (const unsigned place : {100U, 10U, 1U})
      *end_++ = static_cast<char>('0' + count / place % 10);
    return *this;
  }

  char* begin_;
  char* end_;
};

}  // namespace evenkeel::proxy
