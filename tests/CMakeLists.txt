find_package(GTest REQUIRED)
find_package(rapidcheck REQUIRED)
# Debian's own interpreter comes first: it is the one that sees the python3-* packages.
find_program(EVENKEEL_PYTHON python3 HINTS /usr/bin REQUIRED)
include(GoogleTest)

# unit_tests(NAME): the calling folder's *_test.cpp as one program, NAME_tests, for evenkeel_NAME.
function(unit_tests name)
  file(GLOB sources CONFIGURE_DEPENDS *_test.cpp)
  if(EVENKEEL_SANITIZE)  # these replace operator new, which the sanitizers need for themselves
    list(FILTER sources EXCLUDE REGEX allocation_test)
  endif()
  add_executable(${name}_tests ${sources})
  target_link_libraries(${name}_tests PRIVATE evenkeel_${name} GTest::gmock GTest::gtest_main
                                              rapidcheck)
  # The time goes into compiling these, not into running them.
  target_compile_options(${name}_tests PRIVATE -O0)
  gtest_discover_tests(${name}_tests DISCOVERY_MODE PRE_TEST TEST_PREFIX ${name}.
                       PROPERTIES LABELS unit TIMEOUT 120 ENVIRONMENT "RC_PARAMS=seed=1")
endfunction()

# python_tests(): each test_*.py of the calling folder, run against the built binary.
function(python_tests)
  get_filename_component(folder ${CMAKE_CURRENT_SOURCE_DIR} NAME)
  file(GLOB files CONFIGURE_DEPENDS test_*.py)
  foreach(file ${files})
    get_filename_component(module ${file} NAME_WE)
    add_test(NAME ${folder}.${module} WORKING_DIRECTORY ${PROJECT_SOURCE_DIR}
             COMMAND ${EVENKEEL_PYTHON} -B -m unittest -v tests.${folder}.${module})
    set_tests_properties(${folder}.${module} PROPERTIES LABELS ${folder} TIMEOUT 300 ENVIRONMENT
                         "EVENKEEL=$<TARGET_FILE:evenkeel>;EVENKEEL_SANITIZE=${EVENKEEL_SANITIZE}")
  endforeach()
endfunction()

foreach(folder balancer metrics config proxy cli end_to_end deploy)
  add_subdirectory(${folder})
endforeach()
