#include "config/values/patterns.hpp"

#include <fmt/core.h>
#include <re2/re2.h>

#include "config/text.hpp"

namespace evenkeel::config {
namespace {

constexpr std::size_t max_instructions = 1'000'000;

std::string hint_for(const RE2& pattern) {
  if (pattern.error_arg().starts_with("(?<") &&
      RE2::PartialMatch(pattern.pattern(), R"(\(\?<\w)")) {
    return "write a named group as (?P<name>...)";
  }
  switch (pattern.error_code()) {
    case RE2::ErrorBadPerlOp:
    case RE2::ErrorBadEscape:
      return fmt::format("RE2 has no {}: it lacks look-around and back-references",
                         quote(pattern.error_arg()));
    case RE2::ErrorPatternTooLarge:
      return "the pattern is too large: repeat less";
    default:
      return "it is not an RE2 pattern: " + pattern.error().substr(0, pattern.error().find(':'));
  }
}

}  // namespace

Pattern Patterns::read(const Value& value) {
  const auto text = value.exact_text();
  if (!text) return nullptr;
  Pattern& pattern = compiled_[*text];
  if (!pattern) {
    RE2::Options options(RE2::Latin1);  // a request is bytes, in no known encoding
    options.set_log_errors(false);
    options.set_max_mem(1U << 20U);
    pattern = std::make_shared<const RE2>(re2::StringPiece{text->data(), text->size()}, options);
    // One that was given up on has cost as much as the largest.
    const bool too_large = pattern->error_code() == RE2::ErrorPatternTooLarge;
    instructions_ += too_large ? max_instructions / 10 : std::max(pattern->ProgramSize(), 20);
  }
  if (instructions_ > max_instructions) {
    throw FatalProblem{{value.position(),
                        "the patterns are over the limit of a million instructions",
                        R"(use "path" and "path_prefix" where they will do)"}};
  }
  if (pattern->ok()) return pattern;
  value.invalid(hint_for(*pattern));
  return nullptr;
}

bool reject_backslash_group(const Value& value, std::string_view text) {
  for (std::size_t at = 1; at < text.size(); ++at) {
    if (text[at - 1] != '\\' || text[at] < '1' || text[at] > '9') continue;
    value.invalid(fmt::format(R"(write ${0} for a group, not \{0})", text[at]));
    return true;
  }
  return false;
}

std::optional<Template> read_template(const Value& value, std::string_view text,
                                      const Pattern& pattern) {
  Template result{.pieces = {{}}};
  for (std::size_t at = 0; at < text.size(); ++at) {
    const char next = at + 1 < text.size() ? text[at + 1] : '\0';
    if (text[at] != '$' || value.is_from_environment(text[at])) {
      result.pieces.back().text += text[at];
    } else if (next == '$') {
      result.pieces.back().text += text[at++];
    } else if (next >= '1' && next <= '9') {
      result.pieces.back().group = static_cast<unsigned>(text[++at] - '0');
      result.last_group = std::max(result.last_group, result.pieces.back().group);
      result.pieces.emplace_back();
    } else {
      return value.invalid("there are no variables: only $1 to $9, and $$ for a dollar sign");
    }
  }
  const auto groups = static_cast<unsigned>(pattern ? pattern->NumberOfCapturingGroups() : 0);
  if (result.last_group <= groups) return result;
  return value.invalid(
      pattern ? fmt::format("${} names no group: the pattern has {}", result.last_group, groups)
              : fmt::format(R"(${} needs a "path_regex" with a group)", result.last_group));
}

}  // namespace evenkeel::config
