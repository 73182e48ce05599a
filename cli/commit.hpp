#pragma once

namespace evenkeel::cli {

// The commit that this was built from, or "unknown". cmake/commit.cmake writes the definition.
extern const char* const commit;

}  // namespace evenkeel::cli
