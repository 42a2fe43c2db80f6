# Makes mpcg::shared and mpcg::static from cargo's static library.

# Raised only by a change that breaks compiled callers.
set(abi_version 0)

# cargo's archive exposes all of Rust's standard library, which can clash with another Rust library
# in the host. So it becomes one object in which only the header's functions are global.
set(header "${PROJECT_SOURCE_DIR}/include/mpcg.h")
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS "${header}")
file(STRINGS "${header}" declarations REGEX "^[a-z].*mpcg_[a-z_]+\\(")
string(REGEX MATCHALL "mpcg_[a-z_]+\\(" roots "${declarations}")
list(TRANSFORM roots REPLACE "\\(" "")

set(object "${PROJECT_BINARY_DIR}/mpcg.o")
set(archive "${cargo_output}/libmpcg.a")
if(CMAKE_EXECUTABLE_FORMAT STREQUAL "ELF")
  list(TRANSFORM roots PREPEND "--undefined=")
  # lld learns the machine only from an object file, so it gets an empty one beside the archive.
  set(seed "${PROJECT_BINARY_DIR}/seed")
  file(WRITE "${seed}.rs" "#![no_std]\n")
  execute_process(COMMAND "${MPCG_RUSTC}" ${target_flag} --crate-type=lib --emit=obj "${seed}.rs" -o "${seed}.o")
  # Dropping unused code only saves room. Under -r gold cannot do it, and lld drops what unwinding needs.
  execute_process(COMMAND "${CMAKE_LINKER}" --version OUTPUT_VARIABLE linker_version ERROR_QUIET)
  if(linker_version MATCHES "^GNU ld")
    list(APPEND roots --gc-sections)
  endif()
  # A section group would be merged with another Rust library's, although its symbols are local.
  # GNU ld leaves the weak references of dropped code behind as strong ones, which no host could link. They go
  # with the unneeded symbols; Rust's own names stay, for profilers.
  set(merge
    COMMAND "${CMAKE_LINKER}" -r ${roots} "${seed}.o" "${archive}" -o "${object}"
    COMMAND "${CMAKE_OBJCOPY}" --strip-unneeded --wildcard "--keep-symbol=_[ZR]*" "--keep-global-symbol=mpcg_*"
            "--remove-section=.llvm*" --remove-section=.group "${object}")
elseif(APPLE)
  list(TRANSFORM roots PREPEND "-Wl,-u,_")
  set(merge COMMAND "${CMAKE_C_COMPILER}" -r -nostdlib ${roots} "-Wl,-exported_symbol,_mpcg_*" "${archive}" -o "${object}")
else()
  message(FATAL_ERROR "mpcg's CMake build needs a linker that merges objects; use `cargo build --release`")
endif()
add_custom_command(OUTPUT "${object}" ${merge} DEPENDS "${archive}" "${header}" VERBATIM)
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
# On the BSDs a shared library leaves some symbols, such as environ, to the program.
if(CMAKE_SYSTEM_NAME STREQUAL "Linux")
  target_link_options(mpcg_shared PRIVATE "LINKER:--no-undefined")
endif()
