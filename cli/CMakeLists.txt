# A new commit recompiles this one small file. It is written now too, for tools that build nothing.
set(commit_file ${CMAKE_CURRENT_BINARY_DIR}/commit.cpp)
set(write_commit ${CMAKE_COMMAND} -Dsource=${PROJECT_SOURCE_DIR} -Doutput=${commit_file}
                 -P ${PROJECT_SOURCE_DIR}/cmake/commit.cmake)
execute_process(COMMAND ${write_commit} COMMAND_ERROR_IS_FATAL ANY)
add_custom_target(evenkeel_commit COMMAND ${write_commit} BYPRODUCTS ${commit_file}
                  COMMENT "Reading the commit" VERBATIM)
set_source_files_properties(${commit_file} PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)
add_executable(evenkeel ${sources} ${commit_file})
add_dependencies(evenkeel evenkeel_commit)
target_link_libraries(evenkeel PRIVATE evenkeel_proxy evenkeel_config evenkeel_balancer
                                       Boost::json CLI11::CLI11 fmt::fmt Threads::Threads)
