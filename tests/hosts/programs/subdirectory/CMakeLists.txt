# A host that keeps mpcg in its own tree.
cmake_minimum_required(VERSION 3.19)
project(host C)

add_subdirectory("${MPCG_SOURCE}" mpcg)
# Real hosts often enable it after their dependencies.
enable_language(Fortran)

add_executable(poisson "${MPCG_SOURCE}/examples/c/poisson.c")
target_link_libraries(poisson PRIVATE mpcg::mpcg m)

add_executable(heat "${MPCG_SOURCE}/examples/fortran/heat.f90")
target_link_libraries(heat PRIVATE mpcg::fortran)
