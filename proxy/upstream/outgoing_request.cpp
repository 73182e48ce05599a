#include "proxy/upstream/outgoing_request.hpp"

#include "proxy/http/syntax.hpp"

namespace evenkeel::proxy::upstream {
namespace {

// RFC 4559, 6. "Nego" covers Negotiate and its successor Nego2.
bool binds_to_connection(std::string_view credentials) {
  return std::ranges::any_of(std::array{"ntlm", "nego", "kerberos"}, [&](const char* scheme) {
    return http::starts_ignoring_case(credentials, scheme);
  });
}

// Tomcat, Jetty, Netty and gRPC take 8 KiB as RFC 9113, 6.5.2 counts it, and Tomcat 100 fields.
bool is_large_head(std::size_t text_bytes, std::size_t fields) {
  return text_bytes + 32 * fields > 7 * std::size_t{1024} || fields > 90;
}

std::uint32_t bit_of_field(std::size_t index) { return 1U << std::min<std::size_t>(index, 31); }

}  // namespace

void OutgoingRequest::set_head(const http::RequestHead& head) {
  is_idempotent_ = head.is_idempotent();
  is_whole_ = true;
  ended_ = head.framing == http::Framing::none;
  head_.framing = head.framing;
  head_.content_length = head.content_length;
  head_.version = head.version;
  head_.target_is_never_indexed = head.version == 20 && head.target_is_never_indexed;
  head_.authority_is_never_indexed = head.version == 20 && head.authority_is_never_indexed;

  text_.append(head.method, head.target, head.authority, head.upgrade);
  for (const http::Field& field : head.fields) {
    text_.append(field.name, ": ", field.value, "\r\n");
    if (field.is_never_indexed) never_indexed_ |= bit_of_field(&field - head.fields.data());
    if (field.kind == http::FieldKind::authorization && binds_to_connection(field.value)) {
      logs_in_ = true;
    }
  }
  has_large_head_ = is_large_head(text_.size(), head.fields.size());
  lines_ = text_.view();
  const auto take = [&](std::string_view original) {
    return std::exchange(lines_, lines_.substr(original.size())).substr(0, original.size());
  };
  head_.method = take(head.method);
  head_.target = take(head.target);
  head_.authority = take(head.authority);
  head_.upgrade = take(head.upgrade);
}

// No name has a colon, and no value a line's end.
void OutgoingRequest::view_fields_in(http::Fields& fields) const {
  fields.clear();
  for (std::string_view rest = lines_; !rest.empty();) {
    const std::string_view line = rest.substr(0, rest.find('\r'));
    rest.remove_prefix(line.size() + 2);
    const std::size_t colon = line.find(':');
    const bool is_marked = (never_indexed_ & bit_of_field(fields.size())) != 0;
    fields.emplace_back(line.substr(0, colon), line.substr(colon + 2)).is_never_indexed = is_marked;
  }
}

void OutgoingRequest::view_trailers_in(http::Fields& fields) const {
  fields.clear();
  if (trailers_) trailers_->view_in(fields);
}

void OutgoingRequest::add_body(std::string_view data, bool keep) {
  body_bytes_ += data.size();
  is_whole_ = is_whole_ && keep;
  if (is_whole_) return body_.append(data);
  body_.clear();
}

void OutgoingRequest::end(const http::Fields& trailers) {
  ended_ = true;
  if (!is_whole_ || trailers.empty()) return;
  trailers_ = std::make_unique<http::FieldBlock>();
  trailers_->add(trailers);
}

void OutgoingRequest::forget() {
  is_whole_ = false;
  head_.method = head_.target = head_.authority = head_.upgrade = lines_ = {};
  text_.clear();
  body_.clear();
  trailers_.reset();
}

void OutgoingRequest::become_tunnel() {
  ended_ = false;
  head_.content_length.reset();
}

}  // namespace evenkeel::proxy::upstream
