#include "config/yaml/environment.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cstdlib>

#include "config/text.hpp"
#include "config/yaml/limits.hpp"

namespace evenkeel::config {
namespace {

bool is_variable_name(std::string_view name) {
  return !name.empty() && !is_digit(name.front()) &&
         std::ranges::all_of(name, [](char c) { return is_letter(c) || is_digit(c) || c == '_'; });
}

// As in the shell, the default also stands in for an empty value.
std::string_view look_up(std::string_view reference, Position position, Problems& problems) {
  const auto inside = reference.substr(2, reference.size() - 3);
  const auto mark = inside.find(":-");
  const std::string name(inside.substr(0, mark));
  if (!reference.ends_with('}') || !is_variable_name(name) ||
      inside.find("${") != std::string_view::npos) {
    problems.add(position, fmt::format("cannot expand {}", quote(reference)),
                 "write ${NAME} or ${NAME:-default}, or $${ for a plain ${");
    return {};
  }
  const char* value = std::getenv(name.c_str());  // NOLINT(concurrency-mt-unsafe): never set later
  if (mark != std::string_view::npos && (value == nullptr || *value == 0))
    return inside.substr(mark + 2);
  if (value != nullptr) return value;
  problems.add(position, fmt::format("the environment has no {}", quote(name)),
               fmt::format("set it, or give a default, as in ${{{}:-value}}", name.substr(0, 60)));
  return {};
}

}  // namespace

std::string expand_environment(std::string_view text, Position position, Problems& problems) {
  std::string expanded;
  for (auto start = text.find("${"); start != std::string_view::npos; start = text.find("${")) {
    expanded += text.substr(0, start);
    if (start > 0 && text[start - 1] == '$') {
      expanded += '{';
      text.remove_prefix(start + 2);
      continue;
    }
    const auto end = std::min(text.find('}', start), text.size() - 1) + 1;
    expanded += look_up(text.substr(start, end - start), position, problems);
    if (expanded.size() > max_expanded_bytes) throw too_much_text(position);
    text.remove_prefix(end);
  }
  return expanded += text;
}

}  // namespace evenkeel::config
