#include "proxy/access_log/line.hpp"

#include <fmt/chrono.h>

#include <algorithm>
#include <array>

#include "metrics/utf8.hpp"

namespace evenkeel::proxy {
namespace {

bool is_plain_byte(unsigned char c) { return c >= ' ' && c <= '~' && c != '"' && c != '\\'; }

// With a fixed length and no branch, the compiler tests all the bytes at once.
constexpr std::size_t block_bytes = 16;
bool is_plain_block(const char* block) {
  unsigned char odd = 0;
  for (std::size_t i = 0; i < block_bytes; ++i) {
    const auto c = static_cast<unsigned char>(block[i]);
    odd |= static_cast<unsigned char>(c < ' ') | static_cast<unsigned char>(c > '~') |
           static_cast<unsigned char>(c == '"') | static_cast<unsigned char>(c == '\\');
  }
  return odd == 0;
}

// C1 controls and the separators of lines and paragraphs would upset a terminal or an editor.
bool is_printable(metrics::Utf8Character character) {
  return character.point >= 0xa0 && character.point != 0x2028 && character.point != 0x2029;
}

// One second, in both formats.
struct Second {
  std::time_t time = -1;
  std::array<char, 19> iso{};
  std::array<char, 20> common_log{};
};

const Second& spell(std::time_t time) {
  thread_local Second last;
  if (last.time != time) {
    last.time = time;
    const std::tm parts = fmt::gmtime(time);
    fmt::format_to_n(last.iso.data(), last.iso.size(), "{:%FT%T}", parts);
    fmt::format_to_n(last.common_log.data(), last.common_log.size(), "{:%d/%b/%Y:%T}", parts);
  }
  return last;
}

}  // namespace

bool LogLine::is_plain(std::string_view text) {
  if (text.size() < block_bytes) return std::ranges::all_of(text, is_plain_byte);
  const char* last = text.data() + (text.size() - block_bytes);
  for (const char* block = text.data(); block < last; block += block_bytes) {
    if (!is_plain_block(block)) return false;
  }
  return is_plain_block(last);
}

LogLine& LogLine::iso_time() {
  const auto now =
      std::chrono::system_clock::now().time_since_epoch() / std::chrono::milliseconds(1);
  const auto& text = spell(now / 1000).iso;
  return raw({text.data(), text.size()}).thousandths(static_cast<std::uint64_t>(now % 1000));
}

LogLine& LogLine::common_log_time() {
  const auto& text = spell(std::time(nullptr)).common_log;
  return raw({text.data(), text.size()});
}

LogLine& LogLine::escaped_for_json(std::string_view text) {
  while (!text.empty()) {
    const char c = text.front();
    std::size_t length = 1;
    if (is_plain_byte(c)) {
      *end_++ = c;
    } else if (c == '"' || c == '\\') {
      raw("\\").raw(text.substr(0, 1));
    } else if (const auto character = metrics::first_character(text);
               character && is_printable(*character)) {
      length = character->length;
      raw(text.substr(0, length));
    } else {
      end_ = fmt::format_to(end_, "\\u{:04x}", static_cast<unsigned char>(c));
    }
    text.remove_prefix(length);
  }
  return *this;
}

LogLine& LogLine::escaped_as_hex(std::string_view text) {
  for (const char c : text) {
    if (is_plain_byte(c)) {
      *end_++ = c;
    } else {
      end_ = fmt::format_to(end_, "\\x{:02X}", static_cast<unsigned char>(c));
    }
  }
  return *this;
}

}  // namespace evenkeel::proxy
