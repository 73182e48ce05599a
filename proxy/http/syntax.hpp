#pragma once

#include <algorithm>
#include <array>
#include <charconv>
#include <cstdint>
#include <cstring>
#include <optional>
#include <string>
#include <string_view>

// The small grammar of RFC 9110, 5.6, on views.
namespace evenkeel::proxy::http {

constexpr char lower_case(char c) { return c >= 'A' && c <= 'Z' ? static_cast<char>(c + 32) : c; }

inline std::string_view lower_case(std::string_view text, std::string& into) {
  into.resize(text.size());
  std::ranges::transform(text, into.begin(), [](char c) { return lower_case(c); });
  return into;
}

// Of eight characters at once. Each sum carries into bit 7 of those that reach its letter.
inline std::uint64_t lower_case_word(const char* text) {
  constexpr std::uint64_t each = 0x0101010101010101;
  std::uint64_t word = 0;
  std::memcpy(&word, text, sizeof(word));
  const std::uint64_t ascii = word & (each * 0x7f);
  const std::uint64_t from_a = ascii + each * (0x80 - 'A');
  const std::uint64_t past_z = ascii + each * (0x80 - 'Z' - 1);
  return word | (from_a & ~past_z & ~word & (each * 0x80)) >> 2U;
}

inline bool same_ignoring_case(std::string_view left, std::string_view right) {
  if (left.size() != right.size()) return false;
  constexpr std::size_t step = sizeof(std::uint64_t);
  if (left.size() < step) {
    return std::equal(left.begin(), left.end(), right.begin(), [](char one, char other) {
      return one == other || lower_case(one) == lower_case(other);
    });
  }
  const auto agree_at = [&](std::size_t at) {
    return lower_case_word(&left[at]) == lower_case_word(&right[at]);
  };
  for (std::size_t at = 0; at + step < left.size(); at += step) {
    if (!agree_at(at)) return false;
  }
  return agree_at(left.size() - step);
}

inline bool starts_ignoring_case(std::string_view text, std::string_view prefix) {
  return text.size() >= prefix.size() && same_ignoring_case(text.substr(0, prefix.size()), prefix);
}

constexpr std::string_view trim(std::string_view text) {
  const auto is_blank = [](char c) { return c == ' ' || c == '\t'; };
  while (!text.empty() && is_blank(text.front())) text.remove_prefix(1);
  while (!text.empty() && is_blank(text.back())) text.remove_suffix(1);
  return text;
}

// Removes the first item of a list and returns it, trimmed. It may be empty.
constexpr std::string_view take_item(std::string_view& list, char separator = ',') {
  const std::string_view item = list.substr(0, list.find(separator));
  list.remove_prefix(std::min(item.size() + 1, list.size()));
  return trim(item);
}

// The value of `name` in a list of name=value pairs.
constexpr std::optional<std::string_view> find_parameter(std::string_view list, char separator,
                                                         std::string_view name) {
  while (!list.empty()) {
    std::string_view pair = take_item(list, separator);
    if (take_item(pair, '=') == name) return trim(pair);
  }
  return std::nullopt;
}

inline std::optional<std::uint64_t> parse_number(std::string_view text) {
  std::uint64_t value = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
  if (error != std::errc() || end != text.data() + text.size()) return std::nullopt;
  return value;
}

// A number as text, with no allocation.
class Digits {
 public:
  explicit Digits(std::uint64_t value, int base = 10)
      : size_(static_cast<std::size_t>(std::to_chars(text_.begin(), text_.end(), value, base).ptr -
                                       text_.begin())) {}
  operator std::string_view() const { return {text_.data(), size_}; }

 private:
  std::array<char, 20> text_{};
  std::size_t size_;
};

}  // namespace evenkeel::proxy::http
