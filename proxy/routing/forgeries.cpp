#include "proxy/routing/forgeries.hpp"

#include "config/text.hpp"
#include "proxy/http/syntax.hpp"

namespace evenkeel::proxy {
namespace {

constexpr char as_cgi_sees(char c) {
  return config::is_letter(c) || config::is_digit(c) ? http::lower_case(c) : '-';
}

// The other may be a prefix, which ends in *.
bool is_spelling_of(std::string_view name, std::string_view other) {
  if (other.ends_with('*')) {
    other.remove_suffix(1);
    name = name.substr(0, other.size());
  }
  return std::ranges::equal(name, other, {}, as_cgi_sees, as_cgi_sees);
}

// Every header of every request comes here, so it has no branch for each character.
bool has_stand_in_for_hyphen(std::string_view name) {
  static constexpr auto stands_in = [] {
    std::array<std::uint8_t, 256> table{};
    for (std::size_t c = 0; c < table.size(); ++c) {
      table[c] = c != '-' && as_cgi_sees(static_cast<char>(c)) == '-' ? 1 : 0;
    }
    return table;
  }();
  unsigned found = 0;
  for (const char c : name) found |= stands_in[static_cast<unsigned char>(c)];
  return found != 0;
}

http::FieldKind kind_with_hyphens(std::string_view name) {
  std::array<char, 32> plain{};  // longer than any name or prefix that has a kind
  name = name.substr(0, plain.size());
  std::ranges::transform(name, plain.begin(), as_cgi_sees);
  return http::kind_of({plain.data(), name.size()});
}

template <typename Visit>
void for_each_name(const config::HeaderRules& rules, Visit visit) {
  for (const std::string& name : rules.remove) visit(name);
  for (const config::Replacement& rule : rules.replace) visit(rule.name);
  for (const config::Header& header : rules.set) visit(header.name);
}

}  // namespace

bool is_named_by(std::string_view name, std::string_view rule) {
  return rule.ends_with('*') ? http::starts_ignoring_case(name, rule.substr(0, rule.size() - 1))
                             : http::same_ignoring_case(name, rule);
}

void remove_every_spelling(http::Fields& fields, std::string_view name) {
  std::erase_if(fields, [&](const http::Field& field) { return is_spelling_of(field.name, name); });
}

bool sets_request_id(const config::Route& route, const config::Settings& settings) {
  const auto takes = [](const config::Header& header) {
    return header.takes(config::Header::From::request_id);
  };
  return settings.access_log || std::ranges::any_of(route.request_headers.set, takes) ||
         std::ranges::any_of(route.response_headers.set, takes);
}

void remove_forged_headers(const config::Route& route, const config::Settings& settings,
                           http::Fields& fields) {
  std::erase_if(fields, [&](const http::Field& field) {
    if (!has_stand_in_for_hyphen(field.name)) return false;
    const http::FieldKind kind = kind_with_hyphens(field.name);
    if (kind == http::FieldKind::request_id) return sets_request_id(route, settings);
    return kind != http::FieldKind::other && kind != field.kind;
  });
  // A rule that removes X_Forwarded_For does not mean the real one.
  for_each_name(route.request_headers, [&](std::string_view name) {
    std::erase_if(fields, [&](const http::Field& field) {
      return field.kind == http::FieldKind::other && is_spelling_of(field.name, name) &&
             !is_named_by(field.name, name);
    });
  });
}

void remove_forged_trailers(const config::Route& route, const config::Settings& settings,
                            http::Fields& trailers) {
  remove_forged_headers(route, settings, trailers);
  if (sets_request_id(route, settings)) http::remove_field(trailers, "x-request-id");
  for_each_name(route.request_headers,
                [&](std::string_view name) { remove_every_spelling(trailers, name); });
  if (!route.forward_auth) return;
  for (const std::string& name : route.forward_auth->copy_headers)
    remove_every_spelling(trailers, name);
}

}  // namespace evenkeel::proxy
