file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)
add_library(evenkeel_balancer STATIC ${sources})
target_link_libraries(evenkeel_balancer PUBLIC Threads::Threads PRIVATE PkgConfig::xxhash ZLIB::ZLIB)
target_compile_options(evenkeel_balancer PRIVATE ${eager_inlining})
