#pragma once

#include <compare>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

namespace evenkeel::config {

// A place in a file, counted from 1.
struct Position {
  int line = 1;
  int column = 1;
  std::shared_ptr<const std::string> file;  // an absolute path; null for the main file

  std::strong_ordering operator<=>(const Position& other) const;
  bool operator==(const Position& other) const { return std::is_eq(*this <=> other); }
};

// "line 7"; with its file, if that is not the one that the reader is at.
std::string line_of(const Position& position, const Position& reader = {});

struct Problem {
  Position position;
  std::string cause;
  std::string hint;

  auto operator<=>(const Problem&) const = default;
};

// Thrown for a problem that leaves nothing after it worth reading.
struct FatalProblem {
  Problem problem;
};

// The problems of one configuration.
class Problems {
 public:
  // Throws FatalProblem once there are more than anyone would read.
  void add(Position position, std::string cause, std::string hint);
  void add_last(FatalProblem fatal);
  // What is probably a mistake, in a file that works all the same.
  void warn(Position position, std::string cause, std::string hint);
  bool any() const { return !found_.empty(); }

  // In file order, and once each however many aliases led to them.
  std::vector<Problem> take_errors();
  std::vector<Problem> take_warnings();

 private:
  std::vector<Problem> found_;
  std::vector<Problem> warnings_;
};

// "FILE:LINE:COLUMN: cause; hint" on one line, with control characters escaped. `file` is the main
// file, which a position does not name.
std::string describe(std::string_view file, const Problem& problem);
std::string describe_warning(std::string_view file, const Problem& warning);

}  // namespace evenkeel::config
