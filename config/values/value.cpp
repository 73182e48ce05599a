#include "config/values/value.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <climits>
#include <cmath>

#include "config/text.hpp"
#include "config/values/foreign_words.hpp"
#include "config/values/quantity.hpp"

namespace evenkeel::config {
namespace {

std::string_view kind_name(Node::Kind kind) {
  if (kind == Node::Kind::list) return "a list";
  return kind == Node::Kind::map ? "a map" : "a single value";
}

std::string with_alternative(std::string hint, std::string_view otherwise) {
  if (!otherwise.empty()) hint.append(", or ").append(otherwise);
  return hint;
}

}  // namespace

bool Value::is_word(std::string_view word) const {
  return is_scalar() && keyword(node_->text) == word;
}

bool Value::is_on() const { return is_word("on") || is_word("true") || is_word("yes"); }
bool Value::is_off() const { return is_word("off") || is_word("false") || is_word("no"); }

bool Value::is_empty() const {
  return (is_list() || is_map()) && node_->items.empty() && node_->entries.empty();
}

void Value::reject(std::string cause, std::string hint) const {
  origin_->problems.add(position(), std::move(cause), std::move(hint));
}

void Value::reject_key(std::string cause, std::string hint) const {
  origin_->problems.add(key_position_, std::move(cause), std::move(hint));
}

void Value::warn(std::string cause, std::string hint) const {
  origin_->problems.warn(position(), std::move(cause), std::move(hint));
}

std::nullopt_t Value::invalid(std::string hint) const {
  if (!origin_->expands_environment && node_->text.find("${") != std::string::npos) {
    hint += "; ${NAME} is replaced only with --expand-env";
  }
  reject(fmt::format("invalid value {} for {}", quote(node_->text), quote(name_)), std::move(hint));
  return std::nullopt;
}

bool Value::expect(Node::Kind kind, std::string_view hint) const {
  if (node_ == nullptr || is(kind)) return is(kind);
  const auto subject = name_.empty()     ? "the file"
                       : key_ != nullptr ? quote(name_)
                                         : "an item of " + quote(name_);
  if (is(Node::Kind::null)) {
    reject_key(subject + " has no value", std::string(hint));
  } else {
    const auto found = is_scalar() ? quote(node_->text) : std::string(kind_name(node_->kind));
    reject(fmt::format("{} must be {}, not {}", subject, kind_name(kind), found),
           std::string(hint));
  }
  return false;
}

std::optional<std::string_view> Value::text() const {
  const auto written = exact_text();
  return written ? std::optional(trim(*written)) : std::nullopt;
}

std::optional<std::string_view> Value::exact_text() const {
  const auto* hint = is(Node::Kind::null)
                         ? "give it one, or remove the line"
                         : R"(put it in quotes if it has brackets or ": ", as in "[::1]:8080")";
  if (!expect(Node::Kind::scalar, hint)) return std::nullopt;
  if (!is_utf8(node_->text)) return invalid("save the file as UTF-8");
  return node_->text;
}

bool Value::is_from_environment(const char& dollar) const {
  return std::ranges::binary_search(node_->plain_dollars,
                                    static_cast<std::size_t>(&dollar - node_->text.data()));
}

std::optional<bool> Value::boolean() const {
  if (!text()) return std::nullopt;
  if (!is_on() && !is_off()) return invalid("write true or false");
  return is_on();
}

std::optional<std::string_view> Value::one_of(std::span<const std::string_view> words) const {
  const auto written = text();
  if (!written) return std::nullopt;
  const auto found = std::ranges::find(words, keyword(*written));
  if (found == words.end()) return invalid(suggest(*written, words));
  return *found;
}

std::optional<std::uint32_t> Value::integer(std::uint32_t least, std::uint32_t most,
                                            std::string_view otherwise) const {
  const auto written = text();
  if (!written) return std::nullopt;
  const auto read = parse_number(*written);
  if (!read || *read < least || *read > most || *read != std::floor(*read)) {
    return invalid(
        with_alternative(fmt::format("use a whole number from {} to {}", least, most), otherwise));
  }
  return static_cast<std::uint32_t>(*read);
}

std::optional<double> Value::number(double least, double most, std::string_view otherwise) const {
  const auto written = text();
  if (!written) return std::nullopt;
  const auto read = parse_number(*written);
  if (!read || *read < least || *read > most) {
    return invalid(
        with_alternative(fmt::format("use a number from {} to {}", least, most), otherwise));
  }
  return read;
}

std::optional<Duration> Value::duration_or_off() const {
  return is_off() ? Duration::max() : duration();
}

std::optional<Duration> Value::duration_or_zero() const {
  if (is_off() || (is_scalar() && parse_seconds(trim(node_->text)) == 0.0)) return Duration::zero();
  return duration();
}

std::optional<Duration> Value::duration() const {
  constexpr double year = 365 * 86400.0;
  const auto written = text();
  if (!written) return std::nullopt;
  const auto seconds = parse_seconds(*written);
  if (!seconds && parse_digits(*written)) {
    return invalid(fmt::format("add a unit, as in {0}s or {0}ms", *parse_digits(*written)));
  }
  if (!seconds || *seconds < 1e-3 || *seconds > year) {
    return invalid("use a duration from 1ms to 365d, such as 500ms, 1.5s or 1m30s");
  }
  return std::chrono::round<Duration>(std::chrono::duration<double>(*seconds));
}

std::optional<std::uint64_t> Value::bytes(std::uint64_t least, std::uint64_t most,
                                          std::string_view range) const {
  const auto written = text();
  if (!written) return std::nullopt;
  const auto read = parse_bytes(*written);
  if (!read || *read < static_cast<double>(least) || *read > static_cast<double>(most)) {
    return invalid(fmt::format("use a size such as 64KiB, {}", range));
  }
  return static_cast<std::uint64_t>(std::llround(*read));
}

std::optional<FileReference> Value::file() const {
  const auto path = text();
  if (!path) return std::nullopt;
  if (path->empty() || path->size() >= PATH_MAX || std::ranges::any_of(*path, is_control)) {
    return invalid("give the path of a file");
  }
  return FileReference{absolute(*path), position()};
}

std::string Value::absolute(std::string_view path) const {
  if (path.starts_with('/')) return std::string(path);
  if (path.starts_with("./")) path.remove_prefix(2);
  const auto file = position().file;
  return (file ? file->substr(0, file->rfind('/') + 1) : origin_->folder) + std::string(path);
}

std::optional<std::uint16_t> Value::port() const {
  const auto number = integer(1, UINT16_MAX);
  return number ? std::optional(static_cast<std::uint16_t>(*number)) : std::nullopt;
}

std::optional<std::string_view> Value::label() const {
  constexpr std::size_t longest = 255;
  const auto written = text();
  if (written &&
      (written->empty() || written->size() > longest || printable(*written) != written)) {
    return invalid("a name is 1 to 255 bytes of UTF-8, with no control characters");
  }
  return written;
}

std::vector<Value> Value::items() const {
  std::vector<Value> values;
  if (expect(Node::Kind::list,
             R"(start each item with "- " on its own line, or write [] for none)")) {
    values.reserve(node_->items.size());
    for (const Node* item : node_->items)
      values.emplace_back(*origin_, item, name_, item->position);
  }
  return values;
}

std::vector<Value> Value::one_or_more() const {
  if (node_ == nullptr) return {};
  if (!is_list()) return {*this};
  if (is_empty()) reject(quote(name_) + " is empty", "list at least one, or remove it");
  return items();
}

std::vector<Value> Value::entries() const {
  std::vector<Value> values;
  if (expect(Node::Kind::map, R"(write "name: value" lines, indented below it)")) {
    for (const auto& entry : node_->entries) values.push_back(child(entry));
  }
  return values;
}

Value Value::find(std::string_view key) const {
  if (is_map()) {
    for (const auto& entry : node_->entries) {
      if (entry.key->text == key) return child(entry);
    }
  }
  return {*origin_, nullptr, key, position()};
}

Value Value::key(std::string_view called) const { return {*origin_, key_, called, key_position_}; }

Value Value::child(const Node::Entry& entry) const {
  Value value(*origin_, entry.value, entry.key->text, entry.key->position);
  value.key_ = entry.key;
  return value;
}

Section::Section(const Value& value, std::initializer_list<std::string_view> keys,
                 Extensions extensions)
    : value_(value) {
  if (!value.is_map()) {
    if (value) {
      value.expect(Node::Kind::map,
                   fmt::format(R"(write "key: value" lines, such as "{}: ...")", *keys.begin()));
    }
    return;
  }
  for (const auto& entry : value.node_->entries) {
    const std::string_view key = entry.key->text;
    if (std::ranges::find(keys, key) != keys.end()) continue;
    const bool extensible = extensions != Extensions::refused;
    if (extensible && (key.starts_with("x-") || key == "$schema")) continue;

    auto hint = suggest(key, keys);
    if (const auto meant = nearest(key, keys)) {
      misspelt_.push_back(*meant);
    } else if (extensible && entry.value->anchored) {
      hint = R"(a key that only holds an anchor starts with "x-")";
    } else if (extensions == Extensions::ignored_in_included_file) {
      hint = R"(an included file holds only "listeners", "routes" and "pools")";
    } else if (auto ours = hint_for_directive(key)) {
      hint = std::move(*ours);
    }
    if (contains_any(key, ":")) hint = "put a space after the colon that ends a key";
    value.child(entry).reject_key(fmt::format("unknown key {}", quote(key)), std::move(hint));
  }
}

Value Section::operator[](std::string_view key) const { return value_.find(key); }

void Section::forbid(std::initializer_list<std::string_view> keys, std::string_view when,
                     std::string_view hint) const {
  for (const auto key : keys) {
    const auto value = (*this)[key];
    if (!value) continue;
    value.reject_key(fmt::format("{} does nothing {}", quote(key), when), std::string(hint));
  }
}

Value Section::require(std::string_view key, std::string_view example) const {
  const auto value = (*this)[key];
  if (!value && value_.is_map() && std::ranges::find(misspelt_, key) == misspelt_.end()) {
    value_.reject_key(fmt::format("missing key {}", quote(key)),
                      fmt::format("add it, as in {}: {}", key, example));
  }
  return value;
}

}  // namespace evenkeel::config
