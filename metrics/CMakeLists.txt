file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)
add_library(evenkeel_metrics STATIC ${sources})
target_link_libraries(evenkeel_metrics PRIVATE PkgConfig::prometheus)
