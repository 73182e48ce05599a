#pragma once

#include <string_view>

#include "metrics/labels.hpp"
#include "proxy/http/message.hpp"
#include "proxy/io/buffer.hpp"

namespace evenkeel::proxy::http2 {

// Fields with their text kept. Neither a name nor a value can hold a zero byte.
class FieldBlock {
 public:
  void add(std::string_view name, std::string_view value) { text_.append(name, end, value, end); }
  bool empty() const { return text_.empty(); }
  std::size_t size() const { return text_.size(); }
  void clear() { text_.clear(); }
  void view_in(http::Fields& fields) const;

 private:
  static constexpr std::string_view end{"\0", 1};

  io::Buffer text_;
};

// Makes a head of fields that nghttp2 has checked (RFC 9113, 8.2 and 8.3), such that it can be
// written as HTTP/1.1. Its cookies are this thread's text until the next call.
std::optional<metrics::Error> read_head(const FieldBlock& block, bool has_body,
                                        http::RequestHead& head);

}  // namespace evenkeel::proxy::http2
