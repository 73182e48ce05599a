#include "proxy/http/http1/field_parser.hpp"

#include <boost/beast/http/basic_parser.hpp>

#include <limits>

namespace evenkeel::proxy::http1 {
namespace {

namespace beast = boost::beast;

// Stops at the end of the head and keeps no text of its own, so it lives on the stack.
template <typename Head>
class Parser final : public beast::http::basic_parser<std::is_same_v<Head, http::RequestHead>> {
 public:
  explicit Parser(Head& head) : head_(head) {
    head_.fields.clear();
    this->skip(true);
    this->header_limit(std::numeric_limits<std::uint32_t>::max());  // callers cut the text
  }

  Parsed parse(std::string_view text) {
    text_ = text;
    Error error;
    const std::size_t size = this->put(boost::asio::const_buffer(text.data(), text.size()), error);
    if (!error) {
      const auto length = this->content_length();
      head_.content_length = length ? std::optional(*length) : std::nullopt;
      return {Syntax::complete, size};
    }
    if (error == beast::http::error::need_more) return {Syntax::incomplete};
    if (error == beast::http::error::bad_version && names_other_version(text)) {
      return {Syntax::unknown_version};
    }
    return {Syntax::malformed};
  }

 private:
  using Error = beast::error_code;
  using Text = beast::string_view;

  // Beast gives one error for a version that it does not speak and for a broken line.
  static bool names_other_version(std::string_view text) {
    const std::string_view line = text.substr(0, text.find_first_of("\r\n"));
    const std::string_view version = line.substr(line.rfind(' ') + 1);
    return version.size() == 8 && version.starts_with("HTTP/") && version[6] == '.' &&
           version != "HTTP/1.1" && version != "HTTP/1.0";
  }

  // Beast joins a folded value in a buffer of its own, or skips a fold that comes before it.
  bool is_folded(std::string_view name, std::string_view value) const {
    std::string_view line(name.end() + 1, text_.end());
    while (line.starts_with(' ') || line.starts_with('\t')) line.remove_prefix(1);
    if (!value.empty()) return value.data() != line.data();
    return line.starts_with("\r\n ") || line.starts_with("\r\n\t");
  }

  void on_request_impl(beast::http::verb /*verb*/, Text method, Text target, int version,
                       Error& /*error*/) override {
    if constexpr (std::is_same_v<Head, http::RequestHead>) {
      head_.method = method;
      head_.target = target;
      head_.version = static_cast<unsigned>(version);
    }
  }

  void on_response_impl(int status, Text reason, int version, Error& /*error*/) override {
    if constexpr (std::is_same_v<Head, http::ResponseHead>) {
      head_.status = static_cast<unsigned>(status);
      head_.reason = reason;
      head_.version = static_cast<unsigned>(version);
    }
  }

  void on_field_impl(beast::http::field /*known*/, Text name, Text value, Error& error) override {
    if (is_folded(name, value)) {
      error = beast::http::error::bad_obs_fold;
      return;
    }
    head_.fields.emplace_back(name, value);
  }

  void on_header_impl(Error& /*error*/) override {}
  void on_body_init_impl(const boost::optional<std::uint64_t>& /*size*/,
                         Error& /*error*/) override {}
  std::size_t on_body_impl(Text /*body*/, Error& /*error*/) override { return 0; }
  void on_chunk_header_impl(std::uint64_t /*size*/, Text /*extensions*/,
                            Error& /*error*/) override {}
  std::size_t on_chunk_body_impl(std::uint64_t /*left*/, Text /*body*/, Error& /*error*/) override {
    return 0;
  }
  void on_finish_impl(Error& /*error*/) override {}

  Head& head_;
  std::string_view text_;
};

}  // namespace

Parsed parse_head(std::string_view text, http::RequestHead& head) {
  return Parser(head).parse(text);
}

Parsed parse_head(std::string_view text, http::ResponseHead& head) {
  return Parser(head).parse(text);
}

// Trailers have the syntax of a head's fields, so they are read as those of an empty response.
Parsed parse_trailers(std::string_view text, http::Fields& trailers) {
  http::ResponseHead head;
  head.fields.swap(trailers);
  Parser parser(head);
  parser.parse("HTTP/1.1 200 \r\n");
  const Parsed parsed = parser.parse(text);
  head.fields.swap(trailers);
  return parsed;
}

std::size_t find_empty_line(std::string_view text, std::uint32_t& scanned) {
  for (auto end = text.find('\n', scanned); end != std::string_view::npos;
       end = text.find('\n', end + 1)) {
    std::string_view before = text.substr(0, end);
    if (before.ends_with('\r')) before.remove_suffix(1);
    if (before.empty() || before.ends_with('\n')) return end + 1;
  }
  scanned = static_cast<std::uint32_t>(text.size());
  return 0;
}

}  // namespace evenkeel::proxy::http1
