set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
set(CMAKE_CXX_FLAGS_RELEASE "-O2 -DNDEBUG")

# Most of a build's time goes into reading headers, so files are compiled in batches.
option(CMAKE_UNITY_BUILD "Compile files in batches" ON)
set(CMAKE_UNITY_BUILD_BATCH_SIZE 24 CACHE STRING "Files in a batch; 0 for a whole target")

include_directories(${PROJECT_SOURCE_DIR})
add_compile_options(-Wall -Wextra -Wpedantic -Wshadow -Wno-missing-field-initializers
                    -fstack-protector-strong)
add_link_options(LINKER:-z,relro,-z,now,--as-needed)
add_compile_options($<$<CXX_COMPILER_ID:GNU>:-Wno-subobject-linkage>)  # false in a batch
# Placement must not depend on whether a machine fuses a multiply with an add.
add_compile_options(-ffp-contract=off)

# A request passes through many small functions, and their calls cost it about a twentieth.
if(CMAKE_CXX_COMPILER_ID STREQUAL GNU AND NOT EVENKEEL_SANITIZE)
  set(eager_inlining -fno-plt -finline-limit=200 --param=inline-unit-growth=200
                     --param=large-unit-insns=1000000
                     -Wno-restrict)  # false, inside std::string
endif()

if(EVENKEEL_WERROR)
  add_compile_options(-Werror)
endif()

if(EVENKEEL_SANITIZE)
  set(CMAKE_CXX_FLAGS_RELEASE "-O1 -g1")
  add_compile_options(-fsanitize=${EVENKEEL_SANITIZE} -fno-sanitize-recover=all
                      -fno-omit-frame-pointer)
  add_compile_options($<$<CXX_COMPILER_ID:GNU>:-Wno-tsan>)  # Asio's fences draw it
  add_compile_definitions(_GLIBCXX_ASSERTIONS)
  add_link_options(-fsanitize=${EVENKEEL_SANITIZE})
endif()
if(EVENKEEL_FUZZ)
  add_compile_options(-fsanitize=fuzzer-no-link)
endif()
