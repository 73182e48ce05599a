#pragma once

#include <optional>
#include <string>

#include "config/problem.hpp"

namespace evenkeel::config {

// The first thing that looks like a typo, such as a quote or bracket left open. It is only a guess,
// which serves to explain a syntax error: the parser may notice the typo many lines later.
using Suspect = std::optional<Problem>;

struct Findings {
  Suspect suspect;
  bool masked = false;  // each scalar must be unmasked
};

// One quick pass before the parser's. It reports the blanks that yaml-cpp would misread, and throws
// FatalProblem for brackets past the limits, which yaml-cpp would first hold in memory whole.
//
// It also mends, in place and moving no column, what yaml-cpp would refuse: tabs that indent
// nothing, `?` and `${NAME}` in a plain value between brackets, and some escapes. For these it uses
// control characters, which a file cannot have, as masks.
Findings prescan(std::string& text, Problems& problems);
void unmask(std::string& scalar);

}  // namespace evenkeel::config
