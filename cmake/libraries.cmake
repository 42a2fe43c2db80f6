# Runs cargo, and makes mpcg::shared and mpcg::static from its static library.

if(NOT CMAKE_EXECUTABLE_FORMAT STREQUAL "ELF")
  message(FATAL_ERROR "mpcg's CMake build needs an ELF system such as Linux; use `cargo build --release`")
endif()
find_program(MPCG_CARGO cargo HINTS "$ENV{CARGO_HOME}/bin" "$ENV{HOME}/.cargo/bin" REQUIRED)

# Raised only by a change that breaks compiled callers.
set(abi_version 0)
set(system_libraries m pthread ${CMAKE_DL_LIBS})

string(REGEX REPLACE "^dev$" "debug" profile_folder "${MPCG_CARGO_PROFILE}")
set(cargo_output "${MPCG_CARGO_TARGET_DIR}/${profile_folder}")

# Runs every time, because only cargo knows what is out of date.
add_custom_target(mpcg_cargo
  COMMAND "${MPCG_CARGO}" build --profile "${MPCG_CARGO_PROFILE}" --target-dir "${MPCG_CARGO_TARGET_DIR}"
  WORKING_DIRECTORY "${PROJECT_SOURCE_DIR}"
  BYPRODUCTS "${cargo_output}/libmpcg.a"
  USES_TERMINAL VERBATIM)

# cargo's archive exposes all of Rust's standard library, which can clash with another Rust library
# in the host. So it becomes one object in which only the header's functions are global.
set(header "${PROJECT_SOURCE_DIR}/include/mpcg.h")
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS "${header}")
file(STRINGS "${header}" declarations REGEX "^[a-z].*mpcg_[a-z_]+\\(")
string(REGEX MATCHALL "mpcg_[a-z_]+\\(" roots "${declarations}")
list(TRANSFORM roots REPLACE "(.+)\\(" "--undefined=\\1")

set(object "${PROJECT_BINARY_DIR}/mpcg.o")
add_custom_command(OUTPUT "${object}"
  COMMAND "${CMAKE_LINKER}" -r --gc-sections --force-group-allocation --strip-debug ${roots}
          "${cargo_output}/libmpcg.a" -o "${object}"
  COMMAND "${CMAKE_OBJCOPY}" --wildcard "--keep-global-symbol=mpcg_*" "--remove-section=.llvm*" "${object}"
  DEPENDS "${cargo_output}/libmpcg.a" "${header}"
  VERBATIM)
# Without a target of its own, both libraries would make the object at once.
add_custom_target(mpcg_object DEPENDS "${object}")
add_dependencies(mpcg_object mpcg_cargo)

foreach(kind shared static)
  string(TOUPPER ${kind} type)
  add_library(mpcg_${kind} ${type} "${object}")
  add_library(mpcg::${kind} ALIAS mpcg_${kind})
  add_dependencies(mpcg_${kind} mpcg_object)
  set_target_properties(mpcg_${kind} PROPERTIES OUTPUT_NAME mpcg EXPORT_NAME ${kind} LINKER_LANGUAGE C)
  target_link_libraries(mpcg_${kind} PRIVATE ${system_libraries})
  target_include_directories(mpcg_${kind} INTERFACE
    "$<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>" "$<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>")
endforeach()
set_target_properties(mpcg_shared PROPERTIES VERSION ${PROJECT_VERSION} SOVERSION ${abi_version})
target_link_options(mpcg_shared PRIVATE "LINKER:--no-undefined")
