#include "proxy/http/http2/field_block.hpp"

#include "proxy/http/syntax.hpp"

namespace evenkeel::proxy::http2 {
namespace {

using http::FieldKind;
using metrics::Error;

// RFC 9113, 8.2.3.
void join_cookies(http::Fields& fields) {
  const auto is_cookie = [](const http::Field& field) { return field.kind == FieldKind::cookie; };
  const auto first = std::ranges::find_if(fields, is_cookie);
  if (first == fields.end()) return;
  thread_local std::string joined;
  joined.assign(first->value);
  for (auto field = first + 1; field != fields.end(); ++field) {
    if (is_cookie(*field)) joined.append("; ").append(field->value);
  }
  first->value = joined;
  fields.erase(std::remove_if(first + 1, fields.end(), is_cookie), fields.end());
}

}  // namespace

void FieldBlock::view_in(http::Fields& fields) const {
  fields.clear();
  for (std::string_view text = text_.view(); !text.empty();) {
    const std::string_view name = http::take_item(text, '\0');
    fields.emplace_back(name, http::take_item(text, '\0'));
  }
}

std::optional<Error> read_head(const FieldBlock& block, bool has_body, http::RequestHead& head) {
  block.view_in(head.fields);
  head.version = 20;
  head.method = head.target = head.authority = head.upgrade = {};
  head.content_length.reset();
  bool announces_trailers = false;
  bool hosts_differ = false;
  for (const http::Field& field : head.fields) {
    if (field.name == ":method") {
      head.method = field.value;
    } else if (field.name == ":path") {
      head.target = field.value;
    } else if (field.name == ":authority" || field.kind == FieldKind::host) {
      if (head.authority.empty()) head.authority = field.value;
      hosts_differ = hosts_differ || !http::same_ignoring_case(head.authority, field.value);
    } else if (field.kind == FieldKind::content_length) {
      head.content_length = http::parse_number(field.value);
    } else if (field.kind == FieldKind::trailer) {
      announces_trailers = true;
    }
  }
  std::erase_if(head.fields, [](const http::Field& field) {
    return field.name.starts_with(':') || http::is_taken_out(field.kind);
  });
  join_cookies(head.fields);

  if (head.method == "CONNECT") return Error::not_implemented;
  const bool is_origin_form =
      head.target.starts_with('/') || (head.target == "*" && head.method == "OPTIONS");
  if (hosts_differ || !is_origin_form || !http::is_valid_authority(head.authority)) {
    return Error::bad_request;
  }

  // Only a chunked body can carry trailers.
  if (!has_body) {
    head.framing = http::Framing::none;
    if (head.method == "POST" || head.method == "PUT") head.content_length = 0;
  } else if (head.content_length && !announces_trailers) {
    head.framing = http::Framing::length;
  } else {
    head.framing = http::Framing::chunked;
  }
  return std::nullopt;
}

}  // namespace evenkeel::proxy::http2
