cmake_minimum_required(VERSION 3.18)
project(mpcg_mpi_examples C Fortran)

find_package(mpcg REQUIRED COMPONENTS mpi)

add_executable(heat_c heat.c)
target_link_libraries(heat_c PRIVATE mpcg::mpi m)

add_executable(heat_fortran heat.f90)
target_link_libraries(heat_fortran PRIVATE mpcg::mpi)
