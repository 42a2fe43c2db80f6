cmake_minimum_required(VERSION 3.18)
project(mpcg_cpp_examples CXX)

find_package(mpcg REQUIRED)

add_executable(elasticity elasticity.cpp)
target_compile_features(elasticity PRIVATE cxx_std_17)
target_link_libraries(elasticity PRIVATE mpcg::mpcg)
