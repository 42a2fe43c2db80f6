# Builds mpcg with cargo, and installs it as C, C++ and Fortran builds expect it. See docs/install.md.
cmake_minimum_required(VERSION 3.18)

file(STRINGS Cargo.toml version_line REGEX "^version = " LIMIT_COUNT 1)
string(REGEX MATCH "[0-9]+\\.[0-9]+\\.[0-9]+" version "${version_line}")
project(mpcg VERSION ${version} LANGUAGES C)

include(GNUInstallDirs)

string(COMPARE EQUAL "${CMAKE_SOURCE_DIR}" "${PROJECT_SOURCE_DIR}" top_level)
option(MPCG_INSTALL "Install mpcg with this project" ${top_level})
option(MPCG_PETSC "Build the PETSc plug-in" OFF)
set(MPCG_CARGO_PROFILE release CACHE STRING "The cargo profile, whatever the CMake build type")
set(MPCG_CARGO_TARGET_DIR "${PROJECT_BINARY_DIR}/cargo" CACHE PATH "Where cargo builds")
set(MPCG_CARGO_TARGET "$ENV{CARGO_BUILD_TARGET}" CACHE STRING "Rust's target; by default that of the C compiler")
set(MPCG_VENDOR_DIR "" CACHE PATH "The output of `cargo vendor`, for a build without a network")

include(cmake/cargo.cmake)
include(cmake/libraries.cmake)

set(mpcg_INCLUDE_DIR "${PROJECT_SOURCE_DIR}/include")
include(cmake/mpcg-interfaces.cmake)

if(MPCG_PETSC)
  add_subdirectory(bindings/petsc)
endif()
if(MPCG_INSTALL)
  include(cmake/install.cmake)
endif()
