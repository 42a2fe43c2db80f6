# Defines mpcg::mpcg, mpcg::fortran and mpcg::mpi, both for find_package and for add_subdirectory.
#
# Module files and MPI calls depend on the host's compiler and MPI, so the Fortran sources in
# mpcg_INCLUDE_DIR are compiled in the host's build, and only if it links them.

function(mpcg_add_fortran_module target source)
  set(modules "${CMAKE_CURRENT_BINARY_DIR}/${target}_modules")
  file(MAKE_DIRECTORY "${modules}")
  get_property(folder GLOBAL PROPERTY mpcg_INCLUDE_DIR)
  add_library(${target} STATIC EXCLUDE_FROM_ALL "${folder}/${source}")
  set_target_properties(${target} PROPERTIES Fortran_MODULE_DIRECTORY "${modules}" POSITION_INDEPENDENT_CODE ON)
  target_include_directories(${target} INTERFACE "${modules}")
  target_link_libraries(${target} PUBLIC ${ARGN})
endfunction()

function(mpcg_add_interfaces)
  if(NOT TARGET mpcg::mpcg)
    add_library(mpcg::mpcg INTERFACE IMPORTED GLOBAL)
    if(MPCG_USE_STATIC)
      target_link_libraries(mpcg::mpcg INTERFACE mpcg::static)
    else()
      target_link_libraries(mpcg::mpcg INTERFACE mpcg::shared)
    endif()
  endif()

  if(CMAKE_Fortran_COMPILER_LOADED AND NOT TARGET mpcg::fortran)
    mpcg_add_fortran_module(mpcg_fortran mpcg.f90 mpcg::mpcg)
    add_library(mpcg::fortran ALIAS mpcg_fortran)
  endif()

  if(MPI_FOUND AND NOT TARGET mpcg::mpi)
    add_library(mpcg::mpi INTERFACE IMPORTED GLOBAL)
    target_link_libraries(mpcg::mpi INTERFACE
      mpcg::mpcg $<TARGET_NAME_IF_EXISTS:MPI::MPI_C> $<TARGET_NAME_IF_EXISTS:MPI::MPI_CXX>)
    if(TARGET MPI::MPI_Fortran AND TARGET mpcg::fortran)
      mpcg_add_fortran_module(mpcg_mpi_fortran mpcg_mpi.f90 mpcg::fortran MPI::MPI_Fortran)
      target_link_libraries(mpcg::mpi INTERFACE mpcg_mpi_fortran)
    endif()
  endif()
endfunction()

set_property(GLOBAL PROPERTY mpcg_INCLUDE_DIR "${mpcg_INCLUDE_DIR}")
mpcg_add_interfaces()
# Again at the end, for a host that enables Fortran or finds MPI after mpcg.
if(CMAKE_VERSION VERSION_GREATER_EQUAL 3.19)
  cmake_language(DEFER CALL mpcg_add_interfaces)
  cmake_language(DEFER DIRECTORY "${CMAKE_SOURCE_DIR}" CALL mpcg_add_interfaces)
endif()
