#pragma once

#include <string>
#include <string_view>

#include "proxy/http/message.hpp"

// Responses that the proxy makes by itself.
namespace evenkeel::proxy {

// A line of plain text, such as "502 Bad Gateway: could not connect to a backend".
class OwnResponse {
 public:
  OwnResponse(unsigned status, std::string_view cause, bool to_head_request);
  OwnResponse(const OwnResponse&) = delete;

  http::ResponseHead& head() { return head_; }
  std::string_view body() const;

 private:
  std::string text_;
  std::string date_;
  http::ResponseHead head_;
};

http::ResponseHead continue_head();
std::string https_location(const http::RequestHead& head, std::uint16_t port);

}  // namespace evenkeel::proxy
