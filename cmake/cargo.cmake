# Defines the target mpcg_cargo, which builds into cargo_output, and finds the system_libraries that its code needs.

find_program(MPCG_CARGO cargo HINTS "$ENV{CARGO_HOME}/bin" "$ENV{HOME}/.cargo/bin" REQUIRED)
get_filename_component(cargo_folder "${MPCG_CARGO}" DIRECTORY)
find_program(MPCG_RUSTC rustc HINTS "${cargo_folder}" REQUIRED)

set(triple "${MPCG_CARGO_TARGET}")
if(NOT triple AND CMAKE_CROSSCOMPILING)
  set(triple "${CMAKE_C_COMPILER_TARGET}")
  if(NOT triple)
    execute_process(COMMAND "${CMAKE_C_COMPILER}" -dumpmachine OUTPUT_VARIABLE triple OUTPUT_STRIP_TRAILING_WHITESPACE)
  endif()
  if(NOT triple)
    message(FATAL_ERROR "Set MPCG_CARGO_TARGET to Rust's name for the target; `rustc --print target-list` has them")
  endif()
  string(REGEX REPLACE "^([^-]+)-([^-]+-)?linux-" "\\1-unknown-linux-" triple "${triple}")
endif()

set(cargo_flags --locked --profile "${MPCG_CARGO_PROFILE}" --target-dir "${MPCG_CARGO_TARGET_DIR}")
set(cargo_output "${MPCG_CARGO_TARGET_DIR}")
if(triple)
  set(target_flag "--target=${triple}")
  list(APPEND cargo_flags ${target_flag})
  string(APPEND cargo_output "/${triple}")
  if(CMAKE_CROSSCOMPILING)
    # The program is linked by the host project's C compiler, for the same target and system root.
    list(APPEND cargo_flags --config "target.${triple}.linker='${CMAKE_C_COMPILER}'")
    if(CMAKE_C_COMPILER_TARGET AND CMAKE_C_COMPILE_OPTIONS_TARGET)
      list(APPEND cargo_flags --config
        "target.${triple}.rustflags=['-Clink-arg=${CMAKE_C_COMPILE_OPTIONS_TARGET}${CMAKE_C_COMPILER_TARGET}']")
    endif()
    if(CMAKE_SYSROOT)
      list(APPEND cargo_flags --config "target.${triple}.rustflags=['-Clink-arg=--sysroot=${CMAKE_SYSROOT}']")
    endif()
  endif()
endif()
string(REGEX REPLACE "^dev$" "debug" profile_folder "${MPCG_CARGO_PROFILE}")
string(APPEND cargo_output "/${profile_folder}")
if(MPCG_VENDOR_DIR)
  list(APPEND cargo_flags --offline --config "source.crates-io.replace-with='mpcg-vendored'"
    --config "source.mpcg-vendored.directory='${MPCG_VENDOR_DIR}'")
endif()

# rustc names them when it builds a static library, even an empty one.
file(WRITE "${PROJECT_BINARY_DIR}/empty.rs" "")
execute_process(COMMAND "${MPCG_RUSTC}" ${target_flag} --crate-type=staticlib --print=native-static-libs empty.rs -o empty.a
  WORKING_DIRECTORY "${PROJECT_BINARY_DIR}" RESULT_VARIABLE rustc_failed ERROR_VARIABLE rustc_says)
file(REMOVE "${PROJECT_BINARY_DIR}/empty.rs" "${PROJECT_BINARY_DIR}/empty.a")
if(rustc_failed)
  message(FATAL_ERROR "rustc cannot build for this target; MPCG_CARGO_TARGET names another.\n${rustc_says}")
endif()
string(REGEX MATCHALL " -l[A-Za-z0-9_]+" system_libraries "${rustc_says}")
list(TRANSFORM system_libraries REPLACE "^ -l" "")
# The compiler adds these itself, in the form that suits a static or a dynamic link.
list(REMOVE_ITEM system_libraries c gcc_s unwind System)

# Runs every time, because only cargo knows what is out of date.
add_custom_target(mpcg_cargo
  COMMAND "${MPCG_CARGO}" build ${cargo_flags}
  WORKING_DIRECTORY "${PROJECT_SOURCE_DIR}"
  BYPRODUCTS "${cargo_output}/libmpcg.a"
  USES_TERMINAL VERBATIM)
