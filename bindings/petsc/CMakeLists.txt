# libmpcg_petsc.so, for the PETSc that pkg-config finds. See docs/petsc.md.

find_package(PkgConfig REQUIRED)
if(DEFINED ENV{PETSC_DIR})
  set(ENV{PKG_CONFIG_PATH} "$ENV{PETSC_DIR}/$ENV{PETSC_ARCH}/lib/pkgconfig:$ENV{PKG_CONFIG_PATH}")
endif()
pkg_check_modules(PETSC REQUIRED IMPORTED_TARGET PETSc>=3.18)

# It must be PETSc's own MPI.
if(NOT MPI_C_COMPILER)
  pkg_get_variable(petsc_compiler PETSc ccompiler)
  find_program(MPI_C_COMPILER "${petsc_compiler}")
endif()
find_package(MPI REQUIRED COMPONENTS C)

add_library(mpcg_petsc MODULE hints.c ksp.c monitors.c rows.c)
target_link_libraries(mpcg_petsc PRIVATE mpcg::shared PkgConfig::PETSC MPI::MPI_C)
set_target_properties(mpcg_petsc PROPERTIES C_VISIBILITY_PRESET hidden INSTALL_RPATH_USE_LINK_PATH ON)
if(NOT CMAKE_BUILD_TYPE)
  target_compile_options(mpcg_petsc PRIVATE -O2)
endif()
if(APPLE)
  set_target_properties(mpcg_petsc PROPERTIES INSTALL_RPATH "@loader_path")
else()
  set_target_properties(mpcg_petsc PROPERTIES INSTALL_RPATH "$ORIGIN")
  # PetscFinalize unloads plug-ins, and a KSP that was never destroyed still has its threads.
  target_link_options(mpcg_petsc PRIVATE "LINKER:-z,nodelete")
endif()

if(MPCG_INSTALL)
  install(TARGETS mpcg_petsc LIBRARY DESTINATION "${CMAKE_INSTALL_LIBDIR}")
endif()
