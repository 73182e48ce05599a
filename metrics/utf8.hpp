#pragma once

#include <cstddef>
#include <optional>
#include <string>
#include <string_view>

namespace evenkeel::metrics {

struct Utf8Character {
  char32_t point;
  std::size_t length;
};

// Nothing, unless the bytes start with a well-formed sequence (RFC 3629). They are not empty.
std::optional<Utf8Character> first_character(std::string_view bytes);

// Valid UTF-8, in which each stray byte has become `escape` and two hex digits. A file's name
// may hold any bytes.
std::string as_utf8(std::string bytes, std::string_view escape);

}  // namespace evenkeel::metrics
