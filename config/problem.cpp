#include "config/problem.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <tuple>

#include "config/text.hpp"

namespace evenkeel::config {
namespace {

std::vector<Problem> in_order(std::vector<Problem> problems) {
  std::ranges::sort(problems);
  problems.erase(std::ranges::unique(problems).begin(), problems.end());
  return problems;
}

std::string_view file_of(const Position& position, std::string_view main = {}) {
  return position.file ? *position.file : main;
}

}  // namespace

std::strong_ordering Position::operator<=>(const Position& other) const {
  return std::tuple(file_of(*this), line, column) <=>
         std::tuple(file_of(other), other.line, other.column);
}

std::string line_of(const Position& position, const Position& reader) {
  if (file_of(position) == file_of(reader)) return fmt::format("line {}", position.line);
  return fmt::format("line {} of {}", position.line, file_of(position, "the main file"));
}

void Problems::add(Position position, std::string cause, std::string hint) {
  constexpr std::size_t max_problems = 10'000;
  if (found_.size() == max_problems) {
    throw FatalProblem{
        {std::move(position), "more than 10000 errors", "fix these to see the rest"}};
  }
  found_.push_back({std::move(position), std::move(cause), std::move(hint)});
}

void Problems::add_last(FatalProblem fatal) { found_.push_back(std::move(fatal.problem)); }

void Problems::warn(Position position, std::string cause, std::string hint) {
  constexpr std::size_t max_warnings = 100;
  if (warnings_.size() == max_warnings) return;
  warnings_.push_back({std::move(position), std::move(cause), std::move(hint)});
}

std::vector<Problem> Problems::take_errors() { return in_order(std::move(found_)); }
std::vector<Problem> Problems::take_warnings() { return in_order(std::move(warnings_)); }

std::string describe(std::string_view file, const Problem& problem) {
  return printable(fmt::format("{}:{}:{}: {}{}{}", file_of(problem.position, file),
                               problem.position.line, problem.position.column, problem.cause,
                               problem.hint.empty() ? "" : "; ", problem.hint));
}

std::string describe_warning(std::string_view file, const Problem& warning) {
  return describe(file, {warning.position, "warning: " + warning.cause, warning.hint});
}

}  // namespace evenkeel::config
