#pragma once

#include <optional>

#include "proxy/http/error.hpp"
#include "proxy/http/message.hpp"

// Heads from fields that nghttp2 has checked (RFC 9113, 8.2 and 8.3), such that they can be written
// as HTTP/1.1 too. Each starts from `head.fields` as they came, pseudo-fields included.
namespace evenkeel::proxy::http2 {

// Its cookies are this thread's text until the next call.
std::optional<Error> interpret_request(http::RequestHead& head, bool has_body);
void interpret_response(http::ResponseHead& head, bool has_body);

}  // namespace evenkeel::proxy::http2
