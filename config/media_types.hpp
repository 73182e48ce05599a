#pragma once

#include <optional>
#include <string_view>

namespace evenkeel::config {

// The Content-Type of a file, by the extension of its name. It is a literal.
std::optional<std::string_view> media_type_of(std::string_view path);

}  // namespace evenkeel::config
