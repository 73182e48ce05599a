#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <set>

#include "config/routes/reading.hpp"
#include "config/text.hpp"
#include "config/values/endpoint.hpp"
#include "config/values/foreign_words.hpp"

namespace evenkeel::config {
namespace {

bool is_request_host(std::string_view name, Message message) {
  return message == Message::request && lower_case(name) == "host";
}

// `text` is the value's, or a name in its format.
void read_source(const Value& value, std::string_view text, Message message, Header& header) {
  // In the order of Header::From, after `key`.
  static constexpr std::array<std::string_view, 8> words{
      "scheme",  "port", "request_id", "client_certificate",
      "backend", "user", "forwarded",  "client_certificate_pem"};
  const auto* word = std::ranges::find(words, keyword(text));
  if (word == words.end()) {
    header.from = Header::From::key;
    assign(header.key, read_key_in(value, text, words));
    return;
  }
  header.from =
      static_cast<Header::From>(static_cast<int>(Header::From::scheme) + (word - words.begin()));
  if (header.from == Header::From::backend && message == Message::request) {
    value.invalid("the backend is known only in response_headers");
  }
}

void read_format(const Value& value, Message message, Header& header) {
  header.from = Header::From::format;
  header.pieces.emplace_back();
  for (std::string_view rest = read_header_value(value).value_or(""); !rest.empty();) {
    const std::size_t end = rest.find('}');
    if (rest.starts_with("{{") || rest.starts_with("}}")) {
      header.pieces.back().value += rest.front();
      rest.remove_prefix(2);
    } else if (!rest.starts_with('{') && end != 0) {
      header.pieces.back().value += rest.front();
      rest.remove_prefix(1);
    } else if (end != 0 && end != std::string_view::npos) {
      read_source(value, trim(rest.substr(1, end - 1)), message, header.pieces.emplace_back());
      header.pieces.emplace_back();
      rest.remove_prefix(end + 1);
    } else {
      value.invalid("a brace has no partner: write {name} for a value, and {{ or }} for a brace");
      return;
    }
  }
}

void read_computed_value(const Value& value, Message message, Header& header) {
  const Section section(value, {"from", "format"});
  if (section["format"]) {
    section.forbid({"from"}, R"(beside "format")", "keep one");
    return read_format(section["format"], message, header);
  }
  const Value from = section.require("from", "client_ip");
  if (const auto text = from.text()) read_source(from, *text, message, header);
}

std::string hint_for_variable(const ForeignVariable& variable, std::string_view header) {
  if (variable.text == "$proxy_add_x_forwarded_for") {
    return "remove it: X-Forwarded-For is always set, and extended behind trusted_proxies";
  }
  if (variable.source.empty()) return "there are no variables: write {from: client_ip} or the like";
  const bool needs_quotes = contains_any(variable.source, ":");
  return fmt::format("write {}: {{from: {}}}", header,
                     needs_quotes ? quote(variable.source) : variable.source);
}

std::optional<std::string_view> read_text(const Value& value, bool is_host) {
  const auto variable = find_foreign_variable(value.is_scalar() ? value.text().value_or("") : "");
  if (variable && !value.is_from_environment(variable->text.front())) {
    const std::string hint = hint_for_variable(*variable, value.name());
    if (is_host) return value.invalid(hint + "; with no rule, the client's Host is sent on");
    value.warn(fmt::format("{} is sent as plain text", quote(variable->text)), hint);
  }
  return is_host ? read_host_field(value) : read_header_value(value);
}

void read_set(const Value& value, Message message, Header::Mode mode,
              std::vector<Header>& headers) {
  std::set<std::string> seen;
  if (mode == Header::Mode::set_if_absent) {  // what is set is never absent
    for (const Header& header : headers) seen.insert(lower_case(header.name));
  }
  for (const auto& entry : value.entries()) {
    const auto name = read_header_name(entry.key(), "changed");
    if (!name) continue;
    if (!seen.insert(lower_case(*name)).second) {
      entry.reject_key(fmt::format("duplicate header {}", quote(*name)),
                       "names ignore letter case: keep one");
    }
    if (mode != Header::Mode::set && is_request_host(*name, message)) {
      entry.reject_key("a request has exactly one Host", R"(use "set")");
    }
    Header& header = headers.emplace_back(Header{.name = std::string(*name), .mode = mode});
    if (entry.is_map()) {
      read_computed_value(entry, message, header);
    } else {
      assign(header.value, read_text(entry, is_request_host(*name, message)));
    }
  }
}

Replacement read_replacement(const Value& value, Patterns& patterns) {
  const Section section(value, {"pattern", "with"});
  Replacement rule{.pattern = patterns.read(section.require("pattern", "'^http:'"))};
  const auto with = section.require("with", R"("https:")");
  const auto text = with.exact_text();
  if (text && std::ranges::any_of(*text, is_control)) {
    with.invalid("a header's value is one line with no control characters");
  } else if (text && rule.pattern && !reject_backslash_group(with, *text)) {
    assign(rule.with, read_template(with, *text, rule.pattern));
  }
  return rule;
}

}  // namespace

std::optional<std::string_view> read_header_name(const Value& value, std::string_view verb) {
  // These frame a message or belong to one connection (RFC 9110, 7.6.1).
  static constexpr std::array<std::string_view, 8> reserved{
      "connection", "content-length", "keep-alive",        "proxy-connection",
      "te",         "trailer",        "transfer-encoding", "upgrade"};
  const auto name = value.text();
  if (!name) return std::nullopt;
  if (!is_token(*name)) return value.invalid("a header's name has no spaces, colons or brackets");
  if (std::ranges::find(reserved, lower_case(*name)) != reserved.end()) {
    value.reject(fmt::format("header {} cannot be {}", quote(*name), verb),
                 "remove this rule: the proxy writes framing and hop-by-hop headers itself");
    return std::nullopt;
  }
  return name;
}

std::optional<std::string_view> read_header_value(const Value& value) {
  const auto text = value.text();
  if (text && std::ranges::any_of(*text, [](char c) { return is_control(c) && c != '\t'; })) {
    return value.invalid("a header's value is one line with no control characters");
  }
  return text;
}

HeaderRules read_header_rules(const Value& value, Message message, Patterns& patterns) {
  const Section section(value, {"set", "remove", "replace", "set_if_absent", "add"});
  HeaderRules rules;
  read_set(section["set"], message, Header::Mode::set, rules.set);
  read_set(section["set_if_absent"], message, Header::Mode::set_if_absent, rules.set);
  read_set(section["add"], message, Header::Mode::add, rules.set);
  for (const auto& item : section["remove"].items()) {
    const auto name = read_header_name(item, "changed");
    if (!name) continue;
    if (is_request_host(*name, message))
      item.reject("a request must have a Host", "set it instead");
    rules.remove.emplace_back(*name);
  }
  for (const auto& entry : section["replace"].entries()) {
    const auto name = read_header_name(entry.key(), "changed");
    for (const auto& item : entry.one_or_more()) {
      assign(rules.replace.emplace_back(read_replacement(item, patterns)).name, name);
    }
  }
  return rules;
}

}  // namespace evenkeel::config
