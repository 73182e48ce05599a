#include "metrics/utf8.hpp"

#include <algorithm>
#include <array>

namespace evenkeel::metrics {

std::optional<Utf8Character> first_character(std::string_view bytes) {
  const auto byte = [&](std::size_t i) { return static_cast<unsigned char>(bytes[i]); };
  const char32_t lead = byte(0);
  if (lead < 0x80) return Utf8Character{lead, 1};
  if (lead < 0xc2 || lead > 0xf4) return std::nullopt;
  const std::size_t length = lead < 0xe0 ? 2 : (lead < 0xf0 ? 3 : 4);
  if (bytes.size() < length) return std::nullopt;
  char32_t point = lead & (0x7fU >> length);
  for (std::size_t i = 1; i < length; ++i) {
    if ((byte(i) & 0xc0U) != 0x80) return std::nullopt;
    point = point << 6U | (byte(i) & 0x3fU);
  }
  constexpr std::array<char32_t, 5> least{0, 0, 0x80, 0x800, 0x10000};
  const bool is_surrogate = point >= 0xd800 && point <= 0xdfff;
  if (point < least[length] || point > 0x10ffff || is_surrogate) return std::nullopt;
  return Utf8Character{point, length};
}

std::string as_utf8(std::string bytes, std::string_view escape) {
  if (std::ranges::all_of(bytes, [](unsigned char c) { return c < 0x80; })) return bytes;
  constexpr std::string_view digits = "0123456789abcdef";
  std::string text;
  for (std::string_view rest = bytes; !rest.empty();) {
    const auto character = first_character(rest);
    if (character) {
      text += rest.substr(0, character->length);
    } else {
      const auto stray = static_cast<unsigned char>(rest.front());
      text.append(escape).append({digits[stray >> 4U], digits[stray & 15U]});
    }
    rest.remove_prefix(character ? character->length : 1);
  }
  return text;
}

}  // namespace evenkeel::metrics
