#pragma once

#include <optional>
#include <string>
#include <string_view>

// What people bring with them from nginx and HAProxy, and what to write here in its place.
namespace evenkeel::config {

// For an unknown key that is one of their directives.
std::optional<std::string> hint_for_directive(std::string_view key);

struct ForeignVariable {
  std::string_view text;  // as it is written, such as $remote_addr or %[src]
  std::string source;     // what `from` takes for it; empty if nothing does
};

// The first of their variables in a text.
std::optional<ForeignVariable> find_foreign_variable(std::string_view text);

}  // namespace evenkeel::config
