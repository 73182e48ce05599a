file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)
add_library(evenkeel_config STATIC ${sources})
target_link_libraries(evenkeel_config PUBLIC evenkeel_balancer evenkeel_net PkgConfig::re2
                                      PRIVATE fmt::fmt Threads::Threads yaml-cpp)
