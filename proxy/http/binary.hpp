#pragma once

#include <cstddef>
#include <string_view>

namespace evenkeel::proxy::http {

// Takes big-endian numbers and counted strings from the front of some bytes. Past their end it
// gives zeros and empty strings, so a parser need ask only once whether they ran out.
class BinaryReader {
 public:
  explicit BinaryReader(std::string_view bytes) : rest_(bytes) {}

  bool empty() const { return rest_.empty(); }
  bool ran_out() const { return ran_out_; }

  std::string_view take(std::size_t size) {
    ran_out_ = ran_out_ || size > rest_.size();
    const std::string_view taken = rest_.substr(0, ran_out_ ? 0 : size);
    rest_ = ran_out_ ? std::string_view() : rest_.substr(size);
    return taken;
  }

  std::size_t number(std::size_t size) {
    std::size_t value = 0;
    for (const char byte : take(size)) value = value << 8U | static_cast<unsigned char>(byte);
    return value;
  }

  // Bytes that follow their own count, which has that size.
  std::string_view take_counted(std::size_t count_size) { return take(number(count_size)); }

 private:
  std::string_view rest_;
  bool ran_out_ = false;
};

}  // namespace evenkeel::proxy::http
