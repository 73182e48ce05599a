#pragma once

#include <re2/re2.h>
#include <re2/set.h>

#include <map>
#include <memory>
#include <string_view>
#include <vector>

namespace evenkeel::proxy {

// Tries many patterns in one pass over a text.
class PatternSet {
 public:
  // The pattern's number, which is the same each time that it is added.
  int add(const RE2& pattern);
  void compile();

  // The numbers of those that match, sorted, and good until this thread's next call. Null if the
  // set ran out of memory, so that each must be tried on its own.
  const std::vector<int>* match(std::string_view text) const;

 private:
  std::map<const RE2*, int> numbers_;
  std::unique_ptr<RE2::Set> set_;
  bool is_compiled_ = false;
};

}  // namespace evenkeel::proxy
