#include "config/values/terms.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "config/text.hpp"

namespace evenkeel::config {

std::optional<Key> read_key(const Value& value, std::span<const std::string_view> others) {
  // In the order of Key::Source.
  static constexpr std::array<std::string_view, 7> forms{
      "client_ip", "host", "path", "uri", "header:NAME", "cookie:NAME", "query:NAME"};
  const auto text = value.text();
  if (!text) return std::nullopt;

  const auto colon = text->find(':');
  const bool named = colon != std::string_view::npos;
  const auto form = keyword(text->substr(0, colon)) + (named ? ":NAME" : "");
  const auto* found = std::ranges::find(forms, form);
  if (found == forms.end()) {
    std::vector<std::string_view> all(forms.begin(), forms.end());
    all.insert(all.end(), others.begin(), others.end());
    return value.invalid(suggest(form, all));
  }

  Key key{static_cast<Key::Source>(found - forms.begin())};
  if (!named) return key;
  key.name = trim(text->substr(colon + 1));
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

void Names::sort() {
  std::erase(names_, "");
  std::ranges::sort(names_);
}

std::optional<std::string_view> Names::read(const Value& value) const {
  constexpr std::size_t most_suggested = 50;  // keeps many bad references to many names linear
  const auto name = value.text();
  // With no pools at all, that has been reported.
  if (!name || (empty() && kind_ == "pool") || std::ranges::binary_search(names_, *name))
    return name;
  std::string hint = fmt::format(R"(use a name from "{}s")", kind_);
  if (empty()) hint = fmt::format(R"(give a {} that "name")", kind_);
  if (!empty() && names_.size() <= most_suggested) hint = suggest(*name, names_);
  value.reject(fmt::format("there is no {} {}", kind_, quote(*name)), std::move(hint));
  return std::nullopt;
}

}  // namespace evenkeel::config
