cmake_minimum_required(VERSION 3.25)
project(evenkeel VERSION 0.3.0 LANGUAGES CXX
        DESCRIPTION "HTTP reverse proxy and load balancer")

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()

option(EVENKEEL_TESTS "Build the tests" OFF)
option(EVENKEEL_BENCHMARKS "Build the benchmarks" OFF)
option(EVENKEEL_FUZZ "Build the libFuzzer targets (needs clang)" OFF)
option(EVENKEEL_WERROR "Treat warnings as errors" OFF)
set(EVENKEEL_SANITIZE "" CACHE STRING "Value for -fsanitize=, such as address,undefined")

include(cmake/compiler.cmake)
include(cmake/dependencies.cmake)

# Includes point down this list only.
add_subdirectory(cli)
add_subdirectory(proxy)
add_subdirectory(config)
add_subdirectory(metrics)
add_subdirectory(net)
add_subdirectory(balancer)

if(EVENKEEL_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
if(EVENKEEL_BENCHMARKS)
  add_subdirectory(bench)
endif()
if(EVENKEEL_TESTS OR EVENKEEL_FUZZ)
  add_subdirectory(tests/fuzz)
endif()

include(cmake/package.cmake)
