#include "proxy/routing/own_response.hpp"

#include <fmt/chrono.h>

#include <iterator>
#include <utility>

#include "proxy/http/syntax.hpp"

namespace evenkeel::proxy {
namespace {

std::string_view date_now() {
  thread_local std::string text;
  thread_local std::time_t written = 0;
  if (const std::time_t now = std::time(nullptr); std::exchange(written, now) != now) {
    text.clear();
    fmt::format_to(std::back_inserter(text), "{:%a, %d %b %Y %T} GMT", fmt::gmtime(now));
  }
  return text;
}

}  // namespace

OwnResponse& OwnResponse::with_body(unsigned status, std::string_view content_type,
                                    std::string_view body) {
  thread_local OwnResponse response;
  http::ResponseHead& head = response.head_;
  head.status = status;
  head.reason = http::reason_phrase(status);
  head.fields.assign({{"Date", date_now()}});
  const bool has_no_content = status == 204 || status == 304;  // RFC 9110, 8.6
  if (!has_no_content) head.fields.emplace_back("Content-Type", content_type);
  head.content_length = has_no_content ? std::nullopt : std::optional(body.size());
  head.framing = body.empty() ? http::Framing::none : http::Framing::length;
  response.body_ = body;
  return response;
}

OwnResponse& OwnResponse::with_cause(unsigned status, std::string_view cause) {
  thread_local std::string line;
  line.clear();
  fmt::format_to(std::back_inserter(line), "{} {}: {}\n", status, http::reason_phrase(status),
                 cause);
  return with_body(status, "text/plain; charset=utf-8", line);
}

void OwnResponse::retry_after(std::uint64_t seconds) {
  head_.fields.emplace_back("Retry-After", retry_after_ = http::Digits(seconds));
}

http::ResponseHead continue_head() {
  http::ResponseHead head;
  head.status = 100;
  head.reason = http::reason_phrase(head.status);
  return head;
}

}  // namespace evenkeel::proxy
