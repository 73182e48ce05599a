#pragma once

#include <cstdint>
#include <ctime>
#include <optional>
#include <string_view>

#include "proxy/http/message.hpp"
#include "proxy/io/arena.hpp"

// Conditional and range requests (RFC 9110, 13 and 14).
namespace evenkeel::proxy::http {

struct Representation {
  std::string_view etag;  // a strong one, with its quotation marks
  std::time_t modified = 0;
  std::uint64_t size = 0;
};

// What a GET or a HEAD is to be sent.
struct Selection {
  unsigned status = 200;  // or 206, 304, 412 or 416
  std::uint64_t offset = 0;
  std::uint64_t length = 0;
};

// A Range that is malformed, or that asks for several ranges, is ignored.
Selection select_part(const RequestHead& request, const Representation& whole);

std::string_view format_date(std::time_t time, io::Arena& arena);
std::optional<std::time_t> parse_date(std::string_view text);

}  // namespace evenkeel::proxy::http
