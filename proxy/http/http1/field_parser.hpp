#pragma once

#include <cstdint>
#include <string_view>

#include "proxy/http/message.hpp"

// The syntax of start lines and fields, by Beast's parser. What they mean is head_reader's job.
namespace evenkeel::proxy::http1 {

enum class Syntax : std::uint8_t { complete, incomplete, malformed, unknown_version };

struct Parsed {
  Syntax syntax;
  std::size_t size = 0;
};

// Each fills in the start line, every field and the content length, as views of `text`.
// Folded lines are malformed (RFC 9112, 5.2).
Parsed parse_head(std::string_view text, http::RequestHead& head);
Parsed parse_head(std::string_view text, http::ResponseHead& head);
Parsed parse_trailers(std::string_view text, http::Fields& trailers);

// The size of `text` up to and including its first empty line, or 0. It looks only at what came
// since the last call, as recorded in `scanned`, so a head that trickles in costs linear time.
std::size_t find_empty_line(std::string_view text, std::uint32_t& scanned);

}  // namespace evenkeel::proxy::http1
