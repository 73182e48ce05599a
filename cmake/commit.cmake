# Writes `output`, which defines the commit of the tree `source`. This runs at every build, and
# leaves the file alone unless the commit has changed.
cmake_minimum_required(VERSION 3.25)

set(commit "$Format:%h$")  # git archive fills this in
# Git is told where the repository is, or it would find one that a tarball was unpacked inside.
if(EXISTS "${source}/.git")
  set(git git --no-optional-locks "--git-dir=${source}/.git" "--work-tree=${source}" -C "${source}")
  execute_process(COMMAND ${git} rev-parse --short HEAD
                  OUTPUT_VARIABLE commit OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
  execute_process(COMMAND ${git} status --porcelain --
                          CMakeLists.txt balancer cli cmake config metrics proxy
                  OUTPUT_VARIABLE changes ERROR_QUIET)
endif()
if(NOT commit MATCHES "^[0-9a-f]+$")
  set(commit unknown)
elseif(changes)
  string(APPEND commit -dirty)
endif()

file(CONFIGURE OUTPUT "${output}" @ONLY CONTENT [=[
#include "cli/commit.hpp"
const char* const evenkeel::cli::commit = "@commit@";
]=])
