file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)
add_executable(evenkeel ${sources})
target_link_libraries(evenkeel PRIVATE evenkeel_proxy evenkeel_config evenkeel_balancer
                                       Boost::json CLI11::CLI11 fmt::fmt Threads::Threads)
