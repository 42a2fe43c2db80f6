# What `cmake --install` copies. No installed file holds the prefix, so the tree can be moved.

include(CMakePackageConfigHelpers)

set(package_dir "${CMAKE_INSTALL_LIBDIR}/cmake/mpcg")

install(PROGRAMS "${cargo_output}/mpcg" TYPE BIN)
install(TARGETS mpcg_shared mpcg_static EXPORT mpcg)
install(DIRECTORY include/ TYPE INCLUDE FILES_MATCHING PATTERN "*.h" PATTERN "*.hpp" PATTERN "*.f90")

install(EXPORT mpcg NAMESPACE mpcg:: FILE mpcg-targets.cmake DESTINATION "${package_dir}")
configure_package_config_file(cmake/mpcg-config.cmake.in mpcg-config.cmake
  INSTALL_DESTINATION "${package_dir}" PATH_VARS CMAKE_INSTALL_INCLUDEDIR)
write_basic_package_version_file(mpcg-config-version.cmake COMPATIBILITY SameMajorVersion)
install(FILES "${PROJECT_BINARY_DIR}/mpcg-config.cmake" "${PROJECT_BINARY_DIR}/mpcg-config-version.cmake"
  cmake/mpcg-interfaces.cmake DESTINATION "${package_dir}")

file(RELATIVE_PATH pc_to_prefix "${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig" "${CMAKE_INSTALL_PREFIX}")
file(RELATIVE_PATH prefix_to_libdir "${CMAKE_INSTALL_PREFIX}" "${CMAKE_INSTALL_FULL_LIBDIR}")
file(RELATIVE_PATH prefix_to_includedir "${CMAKE_INSTALL_PREFIX}" "${CMAKE_INSTALL_FULL_INCLUDEDIR}")
string(REGEX REPLACE "/$" "" pc_to_prefix "${pc_to_prefix}")
list(TRANSFORM system_libraries PREPEND -l OUTPUT_VARIABLE private_libraries)
list(JOIN private_libraries " " private_libraries)
configure_file(cmake/mpcg.pc.in mpcg.pc @ONLY)
install(FILES "${PROJECT_BINARY_DIR}/mpcg.pc" DESTINATION "${CMAKE_INSTALL_LIBDIR}/pkgconfig")
