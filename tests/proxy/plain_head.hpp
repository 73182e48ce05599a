#pragma once

#include <algorithm>
#include <tuple>

#include "proxy/http/http1/field_parser.hpp"
#include "proxy/http/http1/plain_head.hpp"

namespace evenkeel::proxy::http1 {

inline auto start_of(const http::RequestHead& head) { return std::tie(head.method, head.target); }
inline auto start_of(const http::ResponseHead& head) { return std::tie(head.status, head.reason); }

// Whatever the short cut reads, Beast must read in the same way.
template <typename Head>
bool short_cut_agrees(std::string_view text) {
  Head quick;
  Head thorough;
  const std::size_t size = parse_plain_head(text, quick);
  if (size == 0) return true;
  const Parsed parsed = parse_head(text, thorough);
  const auto same = [](const http::Field& one, const http::Field& other) {
    return one.name == other.name && one.value == other.value;
  };
  return parsed.syntax == Syntax::complete && parsed.size == size &&
         start_of(quick) == start_of(thorough) && quick.version == thorough.version &&
         quick.content_length == thorough.content_length &&
         std::ranges::equal(quick.fields, thorough.fields, same);
}

}  // namespace evenkeel::proxy::http1
