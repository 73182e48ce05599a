#pragma once

#include <optional>
#include <string_view>

#include "metrics/labels.hpp"
#include "proxy/http/error.hpp"
#include "proxy/http/message.hpp"
#include "proxy/io/arena.hpp"

namespace evenkeel::proxy {

// Why an exchange could not go on as it should.
struct ExchangeError {
  std::optional<Error> error;               // absent where no status stands for it
  std::string_view reason;                  // for the access log; a literal
  std::optional<metrics::Timeout> timeout;  // if one ended a quiet stream
  std::optional<std::uint32_t> reset_code;  // with which an HTTP/2 backend ended the stream

  static ExchangeError of(Error error) { return {error, kind_of(error).name}; }
};

// A response that the proxy makes by itself. All of its text must last as long as the request.
struct LocalResponse : io::Recycled {
  LocalResponse(io::Arena& arena, unsigned status, std::string_view content_type,
                std::string_view whole_body);

  http::ResponseHead head;
  std::string_view body;  // also for a HEAD request, which is not sent it
  // In place of `body`, the filter that responds writes to the context's `response_body`.
  bool is_streamed = false;
  bool closes = false;  // nothing is sent, and the connection or the HTTP/2 stream is closed
  // What it is counted and logged as: at most one of these.
  std::optional<metrics::Answer> answer;
  std::optional<ExchangeError> error;
};

// Such as "502 Bad Gateway: could not connect to a backend".
std::string_view status_text(io::Arena& arena, unsigned status, std::string_view cause);
http::ResponseHead continue_head();

}  // namespace evenkeel::proxy
