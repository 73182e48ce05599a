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

}  // namespace

void OutgoingRequest::begin(bool is_body_stored) {
  is_body_stored_ = is_body_stored;
  is_idempotent_ = head_.is_idempotent();
  is_whole_ = true;
  ended_ = head_.framing == http::Framing::none;
  std::size_t text_bytes = head_.target.size() + head_.authority.size();
  for (const http::Field& field : head_.fields) {
    text_bytes += field.name.size() + field.value.size();
    if (field.kind == http::FieldKind::authorization && binds_to_connection(field.value)) {
      logs_in_ = true;
    }
  }
  has_large_head_ = is_large_head(text_bytes, head_.fields.size());
}

void OutgoingRequest::rewind() {
  if (!is_body_stored_) return;
  body_bytes_ = 0;
  ended_ = false;
}

void OutgoingRequest::view_trailers_in(http::Fields& fields) const {
  fields.clear();
  if (trailers_) trailers_->view_in(fields);
}

void OutgoingRequest::add_body(std::string_view data, bool keep) {
  body_bytes_ += data.size();
  if (is_body_stored_) return;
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

void OutgoingRequest::forget_body() {
  is_whole_ = false;
  body_.clear();
  trailers_.reset();
}

}  // namespace evenkeel::proxy::upstream
