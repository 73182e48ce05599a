#include "config/yaml/environment.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cstdlib>
#include <utility>

#include "config/text.hpp"
#include "config/yaml/limits.hpp"

namespace evenkeel::config {
namespace {

bool is_variable_name(std::string_view name) {
  return !name.empty() && !is_digit(name.front()) &&
         std::ranges::all_of(name, [](char c) { return is_letter(c) || is_digit(c) || c == '_'; });
}

// As in the shell, the default also stands in for an empty value.
void append_value(std::string_view reference, Node& scalar, Problems& problems) {
  const auto inside = reference.substr(2, reference.size() - 3);
  const auto mark = inside.find(":-");
  const std::string name(inside.substr(0, mark));
  if (!reference.ends_with('}') || !is_variable_name(name) ||
      inside.find("${") != std::string_view::npos) {
    return problems.add(scalar.position, fmt::format("cannot expand {}", quote(reference)),
                        "write ${NAME} or ${NAME:-default}, or $${ for a plain ${");
  }
  const char* value = std::getenv(name.c_str());  // NOLINT(concurrency-mt-unsafe): never set later
  if (mark != std::string_view::npos && (value == nullptr || *value == 0)) {
    scalar.text += inside.substr(mark + 2);
  } else if (value == nullptr) {
    problems.add(
        scalar.position, fmt::format("the environment has no {}", quote(name)),
        fmt::format("set it, or give a default, as in ${{{}:-value}}", name.substr(0, 60)));
  } else {
    for (const char c : std::string_view(value)) {
      if (c == '$') scalar.plain_dollars.push_back(scalar.text.size());
      scalar.text += c;
    }
  }
}

}  // namespace

void expand_environment(Node& scalar, Problems& problems) {
  const std::string written = std::exchange(scalar.text, {});
  std::string_view rest = written;
  for (auto start = rest.find("${"); start != std::string_view::npos; start = rest.find("${")) {
    scalar.text += rest.substr(0, start);
    if (start > 0 && rest[start - 1] == '$') {
      scalar.text += '{';
      rest.remove_prefix(start + 2);
      continue;
    }
    const auto end = std::min(rest.find('}', start), rest.size() - 1) + 1;
    append_value(rest.substr(start, end - start), scalar, problems);
    if (scalar.text.size() > max_expanded_bytes) throw too_much_text(scalar.position);
    rest.remove_prefix(end);
  }
  scalar.text += rest;
}

}  // namespace evenkeel::config
