#pragma once

#include <cstddef>

#include "config/problem.hpp"

namespace evenkeel::config {

inline constexpr std::size_t max_nesting = 32;
inline constexpr std::size_t max_nodes = 1'000'000;
inline constexpr std::size_t max_expanded_bytes = std::size_t{64} << 20U;

inline FatalProblem too_many_bytes() {
  return {{{},
           "with this file, the files together are over the size limit of 4 MiB",
           "the limit holds for the main file, included files and lists of backends together"}};
}

inline FatalProblem too_deep(const Position& position) {
  return {{position, "nesting is deeper than the limit of 32 levels",
           "look for a bracket that is not closed, or lines that are indented too far"}};
}

inline FatalProblem too_many_nodes(const Position& position) {
  return {{position, "more than the limit of a million (1000000) nodes once aliases are expanded",
           "use fewer values, or fewer aliases of aliases"}};
}

inline FatalProblem too_much_text(const Position& position) {
  return {{position, "more than the limit of 64 MiB of text once aliases are expanded",
           "use fewer aliases of long values"}};
}

}  // namespace evenkeel::config
