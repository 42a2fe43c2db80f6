cmake_minimum_required(VERSION 3.18)
project(mpcg_c_examples C)

find_package(mpcg REQUIRED)

foreach(program laplace poisson policy)
  add_executable(${program} ${program}.c)
  target_link_libraries(${program} PRIVATE mpcg::mpcg m)
endforeach()
