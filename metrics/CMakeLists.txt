file(CONFIGURE OUTPUT version.cpp @ONLY CONTENT [=[
#include "metrics/version.hpp"
const char* const evenkeel::metrics::version = "@PROJECT_VERSION@";
]=])

file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)
add_library(evenkeel_metrics STATIC ${sources} ${CMAKE_CURRENT_BINARY_DIR}/version.cpp)
target_link_libraries(evenkeel_metrics PRIVATE PkgConfig::prometheus)
