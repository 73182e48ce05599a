#pragma once

#include <cstddef>
#include <string_view>

#include "proxy/http/message.hpp"

// A short cut past Beast's parser, at a fifth of its cost, for heads that are whole and have
// nothing unusual in them. It refuses nothing: all else is left to Beast. A property test and the
// fuzzers hold it to reading just what Beast would.
namespace evenkeel::proxy::http1 {

// Each returns the head's size, or 0 if it is not such a head.
std::size_t parse_plain_head(std::string_view text, http::RequestHead& head);
std::size_t parse_plain_head(std::string_view text, http::ResponseHead& head);

}  // namespace evenkeel::proxy::http1
