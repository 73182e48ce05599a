#pragma once

#include <optional>
#include <span>
#include <string>
#include <string_view>

// Text as configuration files have it. Nothing here depends on the locale.
namespace evenkeel::config {

constexpr bool is_digit(char c) { return c >= '0' && c <= '9'; }
constexpr bool is_letter(char c) { return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z'); }
constexpr bool is_control(char c) { return static_cast<unsigned char>(c) < 0x20 || c == 0x7f; }
constexpr bool is_visible(char c) { return c > 0x20 && c < 0x7f; }

constexpr bool contains_any(std::string_view text, std::string_view characters) {
  return text.find_first_of(characters) != std::string_view::npos;
}

// A header's or a cookie's name (RFC 9110, 5.6.2).
bool is_token(std::string_view text);

std::string_view trim(std::string_view text);
std::string lower_case(std::string_view text);

// The form in which fixed words are compared: `Power-Of-Two` is `power_of_two`.
std::string keyword(std::string_view text);

// Decimal digits, and nothing else.
std::optional<unsigned> parse_digits(std::string_view text);

bool is_utf8(std::string_view text);

// Valid UTF-8 with no control characters: any other byte becomes \xNN.
std::string printable(std::string_view text);

// In quotation marks for a message, and cut short if it is long.
std::string quote(std::string_view text);

// The candidate that `word` is most likely a typo for, if any is close.
std::optional<std::string_view> nearest(std::string_view word,
                                        std::span<const std::string_view> candidates);

// A hint: the nearest candidate, or else all of them.
std::string suggest(std::string_view word, std::span<const std::string_view> candidates);

}  // namespace evenkeel::config
