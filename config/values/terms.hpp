#pragma once

#include <map>
#include <optional>
#include <string_view>
#include <vector>

#include "config/settings.hpp"
#include "config/values/value.hpp"

// Small values that several parts of the file share.
namespace evenkeel::config {

inline constexpr std::uint32_t max_count = 1'000'000;

std::optional<Key> read_key(const Value& value);
// The same of a part of the value's text. `others` are words that the caller accepts too, for the
// hint.
std::optional<Key> read_key_in(const Value& value, std::string_view text,
                               std::span<const std::string_view> others);

// 404, 500-504 or 5xx.
std::optional<StatusRange> read_status_range(const Value& value);

// A size, or `unlimited`, which is the greatest number.
std::optional<std::uint64_t> read_body_limit(const Value& value);

// The names that one part of the file gives, for another part to refer to.
class Names {
 public:
  template <typename Named>
  Names(std::string_view kind, const std::vector<Named>& all) : kind_(kind) {
    for (std::size_t i = 0; i < all.size(); ++i) {
      if (!all[i].name.empty()) places_.emplace(all[i].name, i);
    }
  }

  // The place of the one that the value names.
  std::optional<std::size_t> read(const Value& value) const;
  std::size_t at(std::string_view name) const { return places_.at(name); }

 private:
  std::string hint_for(std::string_view name) const;

  std::string_view kind_;
  std::map<std::string_view, std::size_t> places_;
};

}  // namespace evenkeel::config
