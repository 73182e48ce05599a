#include "proxy/routing/own_response.hpp"

#include <fmt/chrono.h>

namespace evenkeel::proxy {

OwnResponse::OwnResponse(unsigned status, std::string_view cause, bool to_head_request)
    : text_(fmt::format("{} {}: {}\n", status, http::reason_phrase(status), cause)),
      date_(fmt::format("{:%a, %d %b %Y %T} GMT", fmt::gmtime(std::time(nullptr)))) {
  head_.status = status;
  head_.reason = http::reason_phrase(status);
  head_.fields = {{"Date", date_}, {"Content-Type", "text/plain; charset=utf-8"}};
  head_.content_length = text_.size();
  head_.framing = to_head_request ? http::Framing::none : http::Framing::length;
}

std::string_view OwnResponse::body() const {
  return head_.framing == http::Framing::none ? std::string_view() : text_;
}

http::ResponseHead continue_head() {
  http::ResponseHead head;
  head.status = 100;
  head.reason = http::reason_phrase(head.status);
  return head;
}

std::string https_location(const http::RequestHead& head, std::uint16_t port) {
  return fmt::format("https://{}{}{}", http::without_port(head.authority),
                     port == 443 ? "" : fmt::format(":{}", port),
                     head.target == "*" ? "/" : head.target);
}

}  // namespace evenkeel::proxy
