#include "proxy/exchange/local_response.hpp"

#include <ctime>

#include "proxy/http/conditional.hpp"
#include "proxy/http/syntax.hpp"

namespace evenkeel::proxy {

LocalResponse::LocalResponse(io::Arena& arena, unsigned status, std::string_view content_type,
                             std::string_view whole_body)
    : body(whole_body) {
  head.status = status;
  head.reason = http::reason_phrase(status);
  head.fields.emplace_back("Date", http::format_date(std::time(nullptr), arena));
  const bool has_no_content = status == 204 || status == 304;  // RFC 9110, 8.6
  if (!has_no_content) head.fields.emplace_back("Content-Type", content_type);
  head.content_length = has_no_content ? std::nullopt : std::optional(body.size());
  head.framing = body.empty() ? http::Framing::none : http::Framing::length;
}

std::string_view status_text(io::Arena& arena, unsigned status, std::string_view cause) {
  return arena.keep(http::Digits(status), " ", http::reason_phrase(status), ": ", cause, "\n");
}

http::ResponseHead continue_head() {
  http::ResponseHead head;
  head.status = 100;
  head.reason = http::reason_phrase(head.status);
  return head;
}

}  // namespace evenkeel::proxy
