cmake_minimum_required(VERSION 3.18)
project(mpcg_fortran_examples Fortran)

find_package(mpcg REQUIRED)

foreach(program laplace heat)
  add_executable(${program} ${program}.f90)
  target_link_libraries(${program} PRIVATE mpcg::fortran)
endforeach()
