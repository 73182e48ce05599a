#pragma once

#include <optional>
#include <string_view>
#include <vector>

#include "config/settings.hpp"
#include "config/values/value.hpp"

// Small values that several parts of the file share.
namespace evenkeel::config {

inline constexpr std::uint32_t max_count = 1'000'000;

// `others` are words that the caller accepts too, for the hint.
std::optional<Key> read_key(const Value& value, std::span<const std::string_view> others = {});

// 404, 500-504 or 5xx.
std::optional<StatusRange> read_status_range(const Value& value);

// The names that one part of the file gives, for another part to refer to.
class Names {
 public:
  template <typename Named>
  Names(std::string_view kind, const std::vector<Named>& all) : kind_(kind) {
    for (const Named& one : all) names_.emplace_back(one.name);
    sort();
  }

  bool empty() const { return names_.empty(); }
  std::optional<std::string_view> read(const Value& value) const;

 private:
  void sort();

  std::string_view kind_;
  std::vector<std::string_view> names_;
};

}  // namespace evenkeel::config
