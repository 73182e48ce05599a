#pragma once

#include <string>
#include <string_view>

#include "config/problem.hpp"

namespace evenkeel::config {

// One value, with ${NAME} and ${NAME:-default} replaced, and $${ as a plain ${. What comes from the
// environment is not looked into. Throws FatalProblem past the limit on text.
std::string expand_environment(std::string_view text, Position position, Problems& problems);

}  // namespace evenkeel::config
