#include "proxy/routing/keys.hpp"

#include "proxy/http/syntax.hpp"

namespace evenkeel::proxy {
namespace {

std::string_view find_cookie(const http::Fields& fields, std::string_view name) {
  for (const http::Field& field : fields) {
    if (field.kind != http::FieldKind::cookie) continue;
    if (const auto value = http::find_parameter(field.value, ';', name)) return *value;
  }
  return {};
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

}  // namespace evenkeel::proxy
