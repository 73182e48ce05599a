#include "proxy/http/http2/heads.hpp"

#include "proxy/http/syntax.hpp"

namespace evenkeel::proxy::http2 {
namespace {

using http::FieldKind;

// RFC 9113, 8.2.3.
void join_cookies(http::Fields& fields) {
  const auto is_cookie = [](const http::Field& field) { return field.kind == FieldKind::cookie; };
  const auto first = std::ranges::find_if(fields, is_cookie);
  if (first == fields.end()) return;
  thread_local std::string joined;
  joined.assign(first->value);
  for (auto field = first + 1; field != fields.end(); ++field) {
    if (!is_cookie(*field)) continue;
    joined.append("; ").append(field->value);
    first->is_never_indexed = first->is_never_indexed || field->is_never_indexed;
  }
  first->value = joined;
  fields.erase(std::remove_if(first + 1, fields.end(), is_cookie), fields.end());
}

// RFC 9113, 8.3.1, after RFC 3986, 6.2.3: a default port makes no difference.
bool name_same_origin(std::string_view left, std::string_view right, std::string_view scheme) {
  const auto shortest = [&](std::string_view authority) {
    const std::string_view host = http::without_port(authority);
    const std::string_view port = authority.substr(host.size());
    return port == ":" || port == (scheme == "https" ? ":443" : ":80") ? host : authority;
  };
  return http::same_ignoring_case(shortest(left), shortest(right));
}

// Leaves the end-to-end fields, and decides on the framing. Only a chunked body can carry trailers.
void frame(http::Head& head, bool has_body) {
  bool announces_trailers = false;
  head.version = 20;
  head.upgrade = {};
  head.content_length.reset();
  for (const http::Field& field : head.fields) {
    if (field.kind == FieldKind::content_length)
      head.content_length = http::parse_number(field.value);
    announces_trailers = announces_trailers || field.kind == FieldKind::trailer;
  }
  std::erase_if(head.fields, [](const http::Field& field) {
    return field.name.starts_with(':') || http::is_taken_out(field.kind);
  });
  const bool is_counted = head.content_length && !announces_trailers;
  head.framing = is_counted ? http::Framing::length : http::Framing::chunked;
  if (!has_body) head.framing = http::Framing::none;
}

}  // namespace

std::optional<Error> interpret_request(http::RequestHead& head, bool has_body) {
  head.method = head.target = head.authority = {};
  head.authority_is_never_indexed = false;
  std::string_view scheme;
  bool hosts_differ = false;
  for (const http::Field& field : head.fields) {  // pseudo-fields come first
    if (field.name == ":method") {
      head.method = field.value;
    } else if (field.name == ":path") {
      head.target = field.value;
      head.target_is_never_indexed = field.is_never_indexed;
    } else if (field.name == ":scheme") {
      scheme = field.value;
    } else if (field.name == ":authority" || field.kind == FieldKind::host) {
      if (head.authority.empty()) head.authority = field.value;
      head.authority_is_never_indexed = head.authority_is_never_indexed || field.is_never_indexed;
      hosts_differ = hosts_differ || !name_same_origin(head.authority, field.value, scheme);
    }
  }
  frame(head, has_body);
  join_cookies(head.fields);
  if (!has_body && (head.method == "POST" || head.method == "PUT")) head.content_length = 0;

  if (head.method == "CONNECT") return Error::not_implemented;
  const bool is_origin_form = (head.target.starts_with('/') &&
                               head.target.find_first_of(" \t") == std::string_view::npos) ||
                              (head.target == "*" && head.method == "OPTIONS");
  if (hosts_differ || !is_origin_form || !http::is_valid_authority(head.authority)) {
    return Error::bad_request;
  }
  return std::nullopt;
}

void interpret_response(http::ResponseHead& head, bool has_body) {
  head.status = static_cast<unsigned>(http::parse_number(head.fields.front().value).value_or(0));
  head.reason = http::reason_phrase(head.status);
  frame(head, has_body && head.status >= 200 && head.status != 204 && head.status != 304);
  if (head.status < 200 || head.status == 204) head.content_length.reset();  // RFC 9110, 8.6
}

}  // namespace evenkeel::proxy::http2
