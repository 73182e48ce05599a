#include <fmt/core.h>
#include <re2/re2.h>

#include <algorithm>
#include <set>

#include "config/path.hpp"
#include "config/routes/reading.hpp"
#include "config/text.hpp"
#include "config/values/endpoint.hpp"

namespace evenkeel::config {
namespace {

template <typename Item>
void sort_distinct(std::vector<Item>& items) {
  std::ranges::sort(items);
  items.erase(std::ranges::unique(items).begin(), items.end());
}

std::optional<std::string> read_host(const Value& value) {
  const auto text = value.text();
  if (!text) return std::nullopt;
  if (text == "*") return "";

  const bool wildcard = text->starts_with("*.");
  auto host = host_of(text->substr(wildcard ? 2 : 0));
  if (!host || (wildcard && IpAddress::parse(*host))) {
    return value.invalid(R"(write one host name in ASCII, or a wildcard such as "*.example.test")");
  }
  if (host->ends_with('.')) host->pop_back();
  if (contains_any(*host, ":")) return '[' + *host + ']';
  return wildcard ? "*." + *host : host;
}

std::optional<std::string> read_plain_path(const Value& value, const char* hint) {
  const auto text = value.text();
  if (!text) return std::nullopt;
  if (!text->starts_with('/') || contains_any(*text, "?#") || text->ends_with('*') ||
      std::ranges::any_of(*text, is_control)) {
    return value.invalid(hint);
  }
  std::string scratch;
  return std::string(normalise_path(*text, scratch));
}

// The runs of plain text in a pattern, outside its classes and less what is optional.
std::vector<std::string> literals_in(std::string_view pattern) {
  std::vector<std::string> runs(1);
  bool in_class = false;
  for (std::size_t at = 0; at < pattern.size(); ++at) {
    const bool is_escaped = pattern[at] == '\\' && at + 1 < pattern.size();
    const char c = pattern[is_escaped ? ++at : at];
    const auto is_one_of = [&](std::string_view marks) {
      return !is_escaped && contains_any(marks, {&c, 1});
    };
    if (in_class) {
      in_class = !is_one_of("]") || pattern.substr(at - 1).starts_with(":]");
    } else if (is_one_of("^$.|()[?*+{") || (is_escaped && (is_letter(c) || is_digit(c)))) {
      if (is_one_of("?*{") && !runs.back().empty()) runs.back().pop_back();
      in_class = is_one_of("[");
      runs.emplace_back();
    } else {
      runs.back() += c;
    }
  }
  return runs;
}

// Of text that normalising takes out of every path.
void warn_of_abnormal_text(const Value& value, std::string_view literal, bool ignores_case) {
  const auto warn = [&](std::string_view text, std::string hint) {
    value.warn(fmt::format("a path never has {} when it is matched", quote(text)), std::move(hint));
  };
  for (; !literal.empty(); literal.remove_prefix(1)) {
    for (const std::string_view text : {"//", "/./", "/../"}) {
      if (literal.starts_with(text)) warn(text, "slashes are merged and dots resolved first");
    }
    if (literal.starts_with('?') || literal.starts_with('#')) {
      warn(literal.substr(0, 1), "routes do not see the query or a fragment");
    } else if (leading_escape(literal)) {
      const std::string escape(literal.substr(0, 3));
      std::string scratch;
      const std::string normal(normalise_path("/a" + escape, scratch).substr(2));
      if (ignores_case ? normal.size() == 1 : normal != escape) {
        warn(escape, fmt::format("write {}", quote(normal)));
      }
    }
  }
}

// Of spaces and letters beyond ASCII, which a path has only as escapes. To exclude them is no harm.
void warn_of_unescaped_text(const Value& value, std::string pattern) {
  static const RE2 excluded(R"(\\\\|\\\[|\[\^\]?(?:\[:\w+:\]|\\.|[^\]])*\])", RE2::Latin1);
  static const RE2 unescaped(R"(([^!-~]+)|\\x\{?(?:20|[89a-fA-F][[:xdigit:]])|\\p)", RE2::Latin1);
  RE2::GlobalReplace(&pattern, excluded, "");
  std::string found;
  if (!RE2::PartialMatch(pattern, unescaped, &found)) return;
  std::string hint = "write its escape, as in %20 or %C3%A9";
  if (!found.empty()) {
    hint = fmt::format("for {} write ", quote(found));
    normalise_escapes(found, hint);
  }
  value.warn("a path never has a space, or a letter beyond ASCII, when it is matched", hint);
}

std::optional<PathMatch> read_path_pattern(const Value& value, Patterns& patterns) {
  Pattern pattern = patterns.read(value);
  if (!pattern) return std::nullopt;
  const std::string& text = pattern->pattern();
  if (text.empty()) return value.invalid("write a pattern, or remove it to match every path");
  for (const std::string& literal : literals_in(text)) {
    warn_of_abnormal_text(value, literal, text.find("(?i") != std::string::npos);
  }
  warn_of_unescaped_text(value, text);
  return PathMatch{PathMatch::Kind::pattern, text, pattern};
}

std::optional<PathMatch> read_path(const Section& section, Patterns& patterns) {
  constexpr std::string_view keep_one = "a route has one of path, path_regex and path_prefix";
  if (section["path"]) {
    section.forbid({"path_regex", "path_prefix"}, R"(beside "path")", keep_one);
    const auto path =
        read_plain_path(section["path"], "write a path such as /ping, with no query or *");
    return path ? std::optional(PathMatch{PathMatch::Kind::exact, *path}) : std::nullopt;
  }
  if (section["path_regex"]) {
    section.forbid({"path_prefix"}, R"(beside "path_regex")", keep_one);
    return read_path_pattern(section["path_regex"], patterns);
  }
  if (!section["path_prefix"]) return PathMatch{};
  auto prefix =
      read_plain_path(section["path_prefix"],
                      "write a path such as /img, with no query or *: it covers all below it");
  if (!prefix) return std::nullopt;
  if (prefix->ends_with('/')) prefix->pop_back();
  return PathMatch{.text = *prefix};
}

std::vector<std::string> read_methods(const Value& value) {
  std::vector<std::string> methods;
  for (const auto& item : value.one_or_more()) {
    const auto name = item.text();
    if (name && (!is_token(*name) || contains_any(*name, "*|"))) {
      item.invalid("list each method on its own, as in [GET, HEAD]");
    }
    for (char& c : methods.emplace_back(name.value_or(""))) {
      if (c >= 'a' && c <= 'z') c = static_cast<char>(c - 'a' + 'A');
    }
    if (methods.back() == "CONNECT") item.invalid("remove it: CONNECT gets 501 before any route");
  }
  sort_distinct(methods);
  return methods;
}

// A media range such as `*/*`, and a lone `*`, are values that clients do send.
void warn_of_pattern(const Value& value, const std::string& text) {
  static const RE2 pattern(
      R"(^[~^]|^\(\?i\)|\$$|\.[*+]|\\[dws.]|^\(.*\|.*\)$|\[\w-\w|^\*[^/]|[^/]\*$)", RE2::Latin1);
  if (!RE2::PartialMatch(text, pattern)) return;
  value.warn(fmt::format("{} is compared as plain text, not as a pattern", quote(text)),
             "write {regex: '^curl/'} for a pattern, or list each whole value");
}

void read_wanted_values(const Value& value, Patterns& patterns, Conditions::Field& field) {
  for (const auto& item : value.is_map() ? std::vector{value} : value.one_or_more()) {
    if (!item.is_map()) {
      warn_of_pattern(item, field.values.emplace_back(read_header_value(item).value_or("")));
    } else if (Pattern pattern =
                   patterns.read(Section(item, {"regex"}).require("regex", "'^Go '"))) {
      field.patterns.push_back(std::move(pattern));
    }
  }
  sort_distinct(field.values);
}

// `query` or `cookies`.
std::vector<Conditions::Field> read_wanted_parameters(const Value& value, Patterns& patterns) {
  if (value.is_map() && value.is_empty()) {
    value.reject(fmt::format("{} is empty", quote(value.name())),
                 R"(name one, as in {beta: "1"}, or remove it)");
  }
  std::vector<Conditions::Field> fields;
  for (const auto& entry : value.entries()) {
    const auto name = entry.key().text();
    if (!name) continue;
    if (value.name() == "cookies" ? !is_token(*name) : name->empty() || contains_any(*name, "&=")) {
      entry.key().invalid("write the name alone, and its value after the colon");
    }
    read_wanted_values(entry, patterns, fields.emplace_back(Conditions::Field{std::string(*name)}));
  }
  std::ranges::sort(fields, {}, &Conditions::Field::name);
  return fields;
}

std::vector<Conditions::Field> read_wanted_headers(const Value& value, Patterns& patterns) {
  if (value.is_map() && value.is_empty()) {
    value.reject(R"("headers" is empty)", R"(name one, as in {X-Canary: "1"}, or remove it)");
  }
  std::vector<Conditions::Field> headers;
  std::set<std::string> seen;
  for (const auto& entry : value.entries()) {
    const auto name =
        entry.key().is_word("upgrade") ? "upgrade" : read_header_name(entry.key(), "matched");
    if (!name) continue;
    auto& header = headers.emplace_back(Conditions::Field{lower_case(*name)});
    if (header.name == "host") {
      entry.reject_key(R"(header "Host" has many spellings)", R"(match it with "host")");
    } else if (header.name == "proxy-authorization" || header.name == "proxy-authenticate") {
      entry.reject_key(fmt::format("header {} cannot be matched", quote(*name)),
                       "remove this rule: hop-by-hop headers are taken out before any route");
    } else if (!seen.insert(header.name).second) {
      entry.reject_key(fmt::format("duplicate header {}", quote(*name)),
                       "names ignore letter case: keep one, with a list of values");
    }
    read_wanted_values(entry, patterns, header);
  }
  std::ranges::sort(headers, {}, &Conditions::Field::name);
  return headers;
}

Conditions read_conditions(const Section& section, Patterns& patterns) {
  Conditions conditions{read_methods(section["methods"]),
                        read_wanted_headers(section["headers"], patterns),
                        read_wanted_parameters(section["query"], patterns),
                        read_wanted_parameters(section["cookies"], patterns)};
  for (const auto& item : section["client_ips"].one_or_more()) {
    if (item.is_word("unix")) {
      conditions.unix_clients = true;
    } else {
      conditions.client_ips.push_back(read_network(item).value_or(Cidr{}));
    }
  }
  return conditions;
}

}  // namespace

bool read_match(const Section& section, RouteContext& context, Route& route) {
  bool understood = section.is_sound();
  for (const auto& item : section["listeners"].one_or_more()) {
    const auto listener = context.listeners.read(item);
    if (listener) route.listeners.push_back(*listener);
    understood = understood && listener;
  }
  sort_distinct(route.listeners);

  if (section["host"]) route.hosts.clear();
  for (const auto& item : section["host"].one_or_more()) {
    const auto host = read_host(item);
    if (host) route.hosts.push_back(*host);
    understood = understood && host;
  }
  sort_distinct(route.hosts);

  const auto path = read_path(section, context.patterns);
  assign(route.path, path);
  route.conditions = read_conditions(section, context.patterns);
  return understood && path;
}

}  // namespace evenkeel::config
