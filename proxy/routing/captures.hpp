#pragma once

#include <re2/re2.h>

#include <array>
#include <string_view>

#include "config/route.hpp"

namespace evenkeel::proxy {

// The first match of a pattern in a text, with as many groups as a template needs.
class Captures {
 public:
  Captures() = default;
  Captures(const RE2& pattern, std::string_view text, const config::Template& wanted)
      : matched_(pattern.Match(re2::StringPiece{text.data(), text.size()}, 0, text.size(),
                               RE2::UNANCHORED, groups_.data(),
                               static_cast<int>(wanted.last_group) + 1)) {}

  explicit operator bool() const { return matched_; }
  // Group 0 is the whole match. One that took no part is empty.
  std::string_view operator[](unsigned group) const {
    return {groups_[group].data(), groups_[group].size()};
  }

 private:
  std::array<re2::StringPiece, 10> groups_;
  bool matched_ = false;
};

}  // namespace evenkeel::proxy
