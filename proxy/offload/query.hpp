#pragma once

#include <fmt/core.h>

#include <string>
#include <string_view>

#include "config/text.hpp"

namespace evenkeel::proxy::offload {

// For one value in a URL's query (RFC 3986, 2.3).
inline std::string percent_encode(std::string_view text) {
  std::string encoded;
  for (const char c : text) {
    if (config::is_letter(c) || config::is_digit(c) || config::contains_any({&c, 1}, "-._~")) {
      encoded += c;
    } else {
      encoded += fmt::format("%{:02X}", static_cast<unsigned char>(c));
    }
  }
  return encoded;
}

}  // namespace evenkeel::proxy::offload
