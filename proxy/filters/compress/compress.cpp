// `compress`.

#include "proxy/filters/catalogue.hpp"
#include "proxy/filters/compress/encoder.hpp"
#include "proxy/http/content_coding.hpp"
#include "proxy/http/syntax.hpp"

namespace evenkeel::proxy {
namespace {

constexpr ExchangeError compression_failed{.reason = "compression_failed"};

bool matches_type(std::string_view type, std::string_view pattern) {
  const std::size_t star = pattern.find('*');
  if (star == std::string_view::npos) return http::same_ignoring_case(type, pattern);
  const std::string_view end = pattern.substr(star + 1);
  return type.size() >= pattern.size() &&
         http::starts_ignoring_case(type, pattern.substr(0, star)) &&
         http::same_ignoring_case(type.substr(type.size() - end.size()), end);
}

// Whether some request for the same resource could get a compressed response.
bool may_vary(const http::ResponseHead& head, const config::Compress& settings) {
  if (head.status < 200 || head.status == 204 ||
      http::lists_item(head.fields, "cache-control", "no-transform"))
    return false;
  const std::string_view type = http::media_type_in(head.fields);
  if (type.empty()) return head.status == 304;
  if (http::same_ignoring_case(type, "text/event-stream") ||
      http::starts_ignoring_case(type, "application/grpc"))
    return false;
  return std::ranges::any_of(
      settings.types, [&](const std::string& pattern) { return matches_type(type, pattern); });
}

class CompressFilter final : public Filter, private BodySink {
 public:
  // The request's headers are read before any rule changes them.
  explicit CompressFilter(RequestContext& context)
      : context_(context), settings_(*context.route()->compress) {
    const http::Fields& fields = context.head.fields;
    if_none_match_ = http::find_field(fields, "if-none-match").value_or("");
    if (http::lists_item(fields, "cache-control", "no-transform")) return;
    unsigned best = 0;
    for (const std::string& coding : settings_.encodings) {
      const unsigned weight = http::weight_of_coding(fields, coding);
      if (weight == 0) continue;
      codings_.insert(weight > best ? codings_.begin() : codings_.end(), coding);
      best = std::max(best, weight);
    }
  }

  void on_response(RequestContext& context, Response& response) override {
    http::ResponseHead& head = response.head;
    if (!may_vary(head, settings_)) return;
    http::add_vary_accept_encoding(head.fields);
    if (head.status == 304) return restore_weak_etag(head.fields);
    const std::string_view coding = is_worth_it(head) ? choose_coding(head) : "";
    if (coding.empty()) return;

    for (const char* name :
         {"accept-ranges", "content-md5", "digest", "content-digest", "repr-digest"}) {
      http::remove_field(head.fields, name);
    }
    for (http::Field& field : head.fields) {  // RFC 9110, 8.8.3.3
      if (http::same_ignoring_case(field.name, "etag") && !field.value.starts_with("W/")) {
        field.value = context.arena.keep("W/", field.value);
      }
    }
    head.fields.emplace_back("Content-Encoding", coding);
    head.content_length.reset();
    if (encoder_) head.framing = http::Framing::chunked;
  }

  BodySink& filter_response_body(BodySink& next) override {
    next_ = &next;
    return encoder_ ? *this : next;
  }
  std::size_t held_bytes() const override { return encoder_ ? encoder_->held_bytes() : 0; }

 private:
  bool is_worth_it(const http::ResponseHead& head) const {
    const bool has_body = head.framing != http::Framing::none || context_.head.method == "HEAD";
    return has_body && head.status != 206 &&
           head.content_length.value_or(UINT64_MAX) >=
               std::max<std::uint64_t>(settings_.min_bytes, 1) &&
           !http::find_field(head.fields, "content-encoding") &&
           !http::find_field(head.fields, "content-range");
  }

  std::string_view choose_coding(const http::ResponseHead& head) {
    for (const std::string_view coding : codings_) {
      if (head.framing == http::Framing::none) return coding;
      encoder_ = Encoder::acquire(coding, head.content_length);
      if (encoder_) return coding;
    }
    return {};
  }

  // A 304 names the copy that the client has, which may be one that was compressed here.
  void restore_weak_etag(http::Fields& fields) const {
    for (http::Field& field : fields) {
      if (!http::same_ignoring_case(field.name, "etag")) continue;
      const std::string_view weak = context_.arena.keep("W/", field.value);
      if (if_none_match_.find(weak) != std::string_view::npos) field.value = weak;
    }
  }

  // In small pieces, since the worker's other requests wait meanwhile.
  std::size_t room() const override { return std::min(next_->room(), std::size_t{64} * 1024); }
  void write(std::string_view data) override {
    if (!data.empty()) encode(data, Encoder::Then::more);
  }
  void flush() override {
    if (holds_input_) encode({}, Encoder::Then::flush);
    next_->flush();
  }
  void end(http::Fields& trailers) override {
    encode({}, Encoder::Then::end);
    if (encoder_) next_->end(trailers);
    encoder_.reset();
  }

  void encode(std::string_view data, Encoder::Then then) {
    if (!encoder_) return;
    holds_input_ = then == Encoder::Then::more;
    io::Buffer output;
    if (encoder_->encode(data, then, output)) return next_->write(output.view());
    encoder_.reset();
    context_.abort(compression_failed);
  }

  RequestContext& context_;
  const config::Compress& settings_;
  io::BlockVector<std::string_view> codings_;  // that the client takes, the best first
  std::string_view if_none_match_;
  Encoder::Lease encoder_;
  BodySink* next_ = nullptr;
  bool holds_input_ = false;
};

}  // namespace

FilterFactory make_compress_filter(FilterSetup& setup) {
  if (!setup.route.compress) return nullptr;
  return [](RequestContext& context) { return std::make_unique<CompressFilter>(context); };
}

}  // namespace evenkeel::proxy
