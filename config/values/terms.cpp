#include "config/values/terms.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "config/text.hpp"

namespace evenkeel::config {

std::optional<Key> read_key(const Value& value) {
  const auto text = value.text();
  return text ? read_key_in(value, *text, {}) : std::nullopt;
}

std::optional<Key> read_key_in(const Value& value, std::string_view text,
                               std::span<const std::string_view> others) {
  // In the order of Key::Source.
  static constexpr std::array<std::string_view, 7> forms{
      "client_ip", "host", "path", "uri", "header:NAME", "cookie:NAME", "query:NAME"};
  const auto colon = text.find(':');
  const bool named = colon != std::string_view::npos;
  const auto form = keyword(text.substr(0, colon)) + (named ? ":NAME" : "");
  const auto* found = std::ranges::find(forms, form);
  if (found == forms.end()) {
    std::vector<std::string_view> all(forms.begin(), forms.end());
    all.insert(all.end(), others.begin(), others.end());
    return value.invalid(suggest(form, all));
  }

  Key key{static_cast<Key::Source>(found - forms.begin())};
  if (!named) return key;
  key.name = trim(text.substr(colon + 1));
  const bool valid = key.source == Key::Source::query
                         ? !key.name.empty() && std::ranges::all_of(key.name, is_visible) &&
                               !contains_any(key.name, "&=#")
                         : is_token(key.name);
  if (!valid) return value.invalid("put a name after the colon, as in header:X-User");
  return key;
}

std::optional<StatusRange> read_status_range(const Value& value) {
  const auto written = value.text();
  if (!written) return std::nullopt;
  const auto text = lower_case(*written);
  const auto dash = text.find('-');
  auto first = parse_digits(trim(text.substr(0, dash)));
  auto last = dash == std::string::npos ? first : parse_digits(trim(text.substr(dash + 1)));
  if (text.size() == 3 && text.ends_with("xx")) {
    first = parse_digits(text.substr(0, 1) + "00");
    last = parse_digits(text.substr(0, 1) + "99");
  }
  if (!first || !last || *first < 200 || *first > *last || *last > 599) {
    return value.invalid("use a status from 200 to 599, a range such as 200-299, or 2xx");
  }
  return StatusRange{*first, *last};
}

std::optional<std::uint64_t> read_body_limit(const Value& value) {
  if (value.is_word("unlimited") || value.is_off()) return UINT64_MAX;
  return value.bytes(1, std::uint64_t{1} << 50U, "from 1 to 1024TiB, or unlimited");
}

std::optional<std::size_t> Names::read(const Value& value) const {
  const auto name = value.text();
  if (!name) return std::nullopt;
  if (const auto found = places_.find(*name); found != places_.end()) return found->second;
  // A file with no pools at all has been told so.
  if (!places_.empty() || kind_ != "pool") {
    value.reject(fmt::format("there is no {} {}", kind_, quote(*name)), hint_for(*name));
  }
  return std::nullopt;
}

std::string Names::hint_for(std::string_view name) const {
  constexpr std::size_t most_suggested = 50;  // keeps many bad references to many names linear
  if (places_.empty()) return fmt::format(R"(give a {} that "name")", kind_);
  if (places_.size() > most_suggested) return fmt::format(R"(use a name from "{}s")", kind_);
  std::vector<std::string_view> names;
  names.reserve(places_.size());
  for (const auto& entry : places_) names.push_back(entry.first);
  return suggest(name, names);
}

}  // namespace evenkeel::config
