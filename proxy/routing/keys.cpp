#include "proxy/routing/keys.hpp"

#include <algorithm>

#include "config/path.hpp"
#include "proxy/http/syntax.hpp"
#include "proxy/routing/normalisations.hpp"

namespace evenkeel::proxy {
namespace {

std::string_view find_cookie(const http::Fields& fields, std::string_view name) {
  for (const http::Field& field : fields) {
    if (field.kind != http::FieldKind::cookie) continue;
    if (const auto value = http::find_parameter(field.value, ';', name)) return *value;
  }
  return {};
}

// As a form is decoded, where `+` is a space. Others take it for itself, so %2B is one too.
std::string_view decoded_form(std::string_view text, std::string& into) {
  into.clear();
  decode_escapes(text, into);
  std::ranges::replace(into, '+', ' ');
  return into;
}

std::string_view find_however_spelt(std::string_view query, std::string_view name) {
  thread_local std::string wanted;
  thread_local std::string found;
  decoded_form(name, wanted);
  while (!query.empty()) {
    std::string_view pair = http::take_item(query, '&');
    if (decoded_form(http::take_item(pair, '='), found) == wanted) return pair;
  }
  return {};
}

std::string_view without_quotes(std::string_view value) {
  const bool is_quoted = value.size() >= 2 && value.starts_with('"') && value.ends_with('"');
  return is_quoted ? value.substr(1, value.size() - 2) : value;
}

}  // namespace

std::string_view extract_key(const config::Key& key, const http::RequestHead& head,
                             std::string_view client_address) {
  using enum config::Key::Source;
  thread_local std::string scratch;
  switch (key.source) {
    case host:
      return http::plain_host(head.authority, scratch);
    case path:
      return head.path();
    case uri:
      return head.target;
    case header:
      if (http::same_ignoring_case(key.name, "host")) return head.authority;
      return http::find_field(head.fields, key.name).value_or("");
    case cookie:
      return find_cookie(head.fields, key.name);
    case query:
      return http::find_parameter(head.query(), '&', key.name).value_or("");
    case client_ip:
      break;
  }
  return client_address;
}

std::string_view extract_plain_key(const config::Key& key, const http::RequestHead& head,
                                   std::string_view client_address) {
  using enum config::Key::Source;
  thread_local std::string plain;
  thread_local std::string scratch;
  switch (key.source) {
    case query:
      return decoded_form(find_however_spelt(head.query(), key.name), plain);
    case cookie:
      return decoded_form(without_quotes(find_cookie(head.fields, key.name)), plain);
    case path:
    case uri:
      if (!head.target.starts_with('/')) return head.target;
      plain.clear();
      decode_escapes(config::normalise_path(head.path(), scratch), plain);
      if (key.source == uri) plain.append("?").append(decoded_form(head.query(), scratch));
      return plain;
    default:
      return extract_key(key, head, client_address);
  }
}

}  // namespace evenkeel::proxy
