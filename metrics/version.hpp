#pragma once

namespace evenkeel::metrics {

// The release's number. metrics/CMakeLists.txt writes the definition.
extern const char* const version;

}  // namespace evenkeel::metrics
