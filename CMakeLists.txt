cmake_minimum_required(VERSION 3.20)
project(ntrailer_ros)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(std_msgs REQUIRED)

file(GLOB interfaces RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} CONFIGURE_DEPENDS msg/*.msg srv/*.srv)
rosidl_generate_interfaces(${PROJECT_NAME} ${interfaces} DEPENDENCIES geometry_msgs std_msgs)

# The messages already installed a Python package of this name, so a second
# ament_python_install_package would fail. This must come after them, or their empty __init__.py
# would replace ours. CMake skips a file whose time stamp matches the installed one to the
# second, so theirs is removed first.
ament_get_python_install_dir(python_dir)
if(NOT AMENT_CMAKE_SYMLINK_INSTALL)
  install(CODE "file(REMOVE \"\$ENV{DESTDIR}\${CMAKE_INSTALL_PREFIX}/${python_dir}/${PROJECT_NAME}/__init__.py\")")
endif()
install(DIRECTORY ${PROJECT_NAME} DESTINATION ${python_dir}
  PATTERN "__pycache__" EXCLUDE PATTERN "*.pyc" EXCLUDE)
install(DIRECTORY config msg srv DESTINATION ${python_dir}/${PROJECT_NAME}/share)
install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME}
  PATTERN "__pycache__" EXCLUDE PATTERN "*.pyc" EXCLUDE)

# Each nodes/*_node.py is an executable, and so is the command line.
function(install_entry_point name module destination)
  # With --symlink-install, this very file is what runs.
  configure_file(scripts/entry_point.in entry_points/${name} @ONLY FILE_PERMISSIONS
    OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
  install(PROGRAMS ${CMAKE_CURRENT_BINARY_DIR}/entry_points/${name} DESTINATION ${destination})
endfunction()
file(GLOB nodes CONFIGURE_DEPENDS ${PROJECT_NAME}/nodes/*_node.py)
foreach(path ${nodes})
  get_filename_component(node ${path} NAME_WE)
  install_entry_point(${node} nodes.${node} lib/${PROJECT_NAME})
endforeach()
install_entry_point(container ros.starting.loading lib/${PROJECT_NAME})
install_entry_point(ntrailer cli.main lib/${PROJECT_NAME})
install_entry_point(ntrailer cli.main bin)

if(BUILD_TESTING)
  find_package(ament_cmake_pytest REQUIRED)
  ament_add_pytest_test(pytest test TIMEOUT 1800)
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
