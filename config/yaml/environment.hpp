#pragma once

#include "config/problem.hpp"
#include "config/yaml/document.hpp"

namespace evenkeel::config {

// Replaces ${NAME} and ${NAME:-default} in one value, and $${ with a plain ${. What comes from the
// environment is not looked into. Throws FatalProblem past the limit on text.
void expand_environment(Node& scalar, Problems& problems);

}  // namespace evenkeel::config
