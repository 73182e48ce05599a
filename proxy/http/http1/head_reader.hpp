#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

#include "proxy/http/error.hpp"
#include "proxy/http/message.hpp"

namespace evenkeel::proxy::http1 {

// With no size and no error, more input is needed.
struct HeadResult {
  std::size_t size = 0;
  std::optional<Error> error;
};

// Reads the head at the start of the input and decides how its body is framed (RFC 9112, 6.3).
// Call again with the same input and more after it. The head views the input, or text of this
// thread's that the next call replaces.
class HeadReader {
 public:
  // Strict: what two servers could read in two ways is refused.
  HeadResult read_request(std::string_view input, std::size_t limit, http::RequestHead& head);
  // Forgives what clients all read in one way; see sloppy_head.hpp.
  HeadResult read_response(std::string_view input, std::size_t limit, bool to_head_request,
                           http::ResponseHead& head);

 private:
  bool worth_parsing(std::string_view text);
  HeadResult need_more(std::string_view text, std::size_t limit, Error if_too_large);

  std::uint32_t scanned_ = 0;
};

// All that can be made out of a request that is refused, for the log. Nothing in it is checked.
void salvage_request(std::string_view input, http::RequestHead& head);

}  // namespace evenkeel::proxy::http1
