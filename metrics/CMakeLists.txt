file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)
add_library(evenkeel_metrics STATIC ${sources})
