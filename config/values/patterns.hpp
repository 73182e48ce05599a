#pragma once

#include <map>
#include <optional>
#include <string_view>

#include "config/route.hpp"
#include "config/values/value.hpp"

namespace evenkeel::config {

// Compiles the patterns of one file: each once, and all within one budget.
class Patterns {
 public:
  Pattern read(const Value& value);  // null if it is absent or wrong

 private:
  std::map<std::string_view, Pattern> compiled_;
  std::size_t instructions_ = 0;
};

// Rejects a value whose text names a group as HAProxy and sed do. Returns whether it did.
bool reject_backslash_group(const Value& value, std::string_view text);

// `text` is the value's, or a part of it. Its $1 to $9 must be groups of `pattern`, which may be
// null.
std::optional<Template> read_template(const Value& value, std::string_view text,
                                      const Pattern& pattern);

}  // namespace evenkeel::config
