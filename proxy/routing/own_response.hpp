#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "proxy/http/message.hpp"

namespace evenkeel::proxy {

// A response that the proxy makes by itself. Each thread has one, which is made anew by each call.
class OwnResponse {
 public:
  // The body must last until the response has been sent.
  static OwnResponse& with_body(unsigned status, std::string_view content_type,
                                std::string_view body);
  // A line of plain text, such as "502 Bad Gateway: could not connect to a backend".
  static OwnResponse& with_cause(unsigned status, std::string_view cause);

  OwnResponse(const OwnResponse&) = delete;

  http::ResponseHead& head() { return head_; }
  std::string_view body() const { return body_; }
  void retry_after(std::uint64_t seconds);

 private:
  OwnResponse() = default;

  http::ResponseHead head_;
  std::string_view body_;
  std::string retry_after_;
};

http::ResponseHead continue_head();

}  // namespace evenkeel::proxy
