#pragma once

#include <re2/re2.h>
#include <re2/set.h>

#include <map>
#include <memory>
#include <optional>
#include <string_view>
#include <vector>

#include "proxy/io/blocks.hpp"

namespace evenkeel::proxy {

bool matches(const RE2& pattern, std::string_view text);

// Tries many patterns in one pass over a text.
class PatternSet {
 public:
  static constexpr std::size_t long_text = 256;

  // The pattern's number, which is the same each time that it is added.
  int add(const RE2& pattern);
  void compile();

  // The numbers of those that match, sorted. Nothing if the
  // set ran out of memory, so that each must be tried on its own.
  std::optional<io::BlockVector<int>> match(std::string_view text) const;

 private:
  struct Part {
    std::unique_ptr<RE2::Set> set;                    // null if it could not be compiled
    std::vector<std::pair<const RE2*, int>> members;  // and their numbers, in the set's order

    void add(const RE2& pattern, int number);
    bool match(std::string_view text, io::BlockVector<int>& numbers) const;
  };

  std::map<const RE2*, int> numbers_;
  // A set reads forwards, where `a.{32}$` needs a new state for each byte. Alone, such a pattern
  // is read backwards from the end, so that is how these are tried on a long text.
  Part suffixes_;
  Part others_;
};

}  // namespace evenkeel::proxy
