cmake_minimum_required(VERSION 3.20)
project(aopit_ros)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(std_msgs REQUIRED)
find_package(Python3 REQUIRED COMPONENTS Interpreter)

# The ROS wheels on PyPI export include folders of the machine that built them.
foreach(package builtin_interfaces geometry_msgs std_msgs)
  set(target ${package}::${package}__rosidl_generator_py)
  if(TARGET ${target})
    get_target_property(folders ${target} INTERFACE_INCLUDE_DIRECTORIES)
    if(folders)
      list(FILTER folders EXCLUDE REGEX "^/opt/python")
      set_target_properties(${target} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "${folders}")
    endif()
  endif()
endforeach()

rosidl_generate_interfaces(${PROJECT_NAME}
  msg/ArrayFrame.msg
  msg/Doa.msg
  msg/DoaArray.msg
  msg/Source.msg
  msg/SourceArray.msg
  msg/Spectrum.msg
  msg/Status.msg
  msg/Subspace.msg
  msg/Talker.msg
  msg/TalkerArray.msg
  msg/TalkerMerge.msg
  msg/Utterance.msg
  msg/Voice.msg
  DEPENDENCIES builtin_interfaces geometry_msgs std_msgs
)

# A virtual environment inside the source tree puts NumPy's headers there, which CMake will not export.
set(target ${PROJECT_NAME}__rosidl_generator_py)
if(TARGET ${target})
  get_target_property(folders ${target} INTERFACE_INCLUDE_DIRECTORIES)
  if(folders)
    list(FILTER folders EXCLUDE REGEX "/site-packages/numpy/")
    set_target_properties(${target} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "${folders}")
  endif()
endif()

install(DIRECTORY msg/ DESTINATION ${PYTHON_INSTALL_DIR}/${PROJECT_NAME}/definitions)
install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME} PATTERN __pycache__ EXCLUDE)

set(programs ${CMAKE_CURRENT_BINARY_DIR}/programs)
set(executable FILE_PERMISSIONS OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE
  WORLD_READ WORLD_EXECUTE)
foreach(node capture localizer mapper monitor player recorder simulator tracker triangulator viewer)
  configure_file(scripts/node.in ${programs}/${node} ${executable} @ONLY)
  install(PROGRAMS ${programs}/${node} DESTINATION lib/${PROJECT_NAME})
endforeach()
configure_file(scripts/aopit.in ${programs}/aopit ${executable} @ONLY)
install(PROGRAMS ${programs}/aopit DESTINATION lib/${PROJECT_NAME})
install(PROGRAMS ${programs}/aopit DESTINATION bin)

if(BUILD_TESTING)
  find_package(ament_cmake_pytest REQUIRED)
  ament_add_pytest_test(tests test TIMEOUT 1800 WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR})
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()

# rosidl has made a Python package of this name, so the code is added to it. That comes last, since
# on Lyrical ament_package() installs an empty __init__.py.
install(DIRECTORY aopit_ros/ DESTINATION ${PYTHON_INSTALL_DIR}/${PROJECT_NAME}
  PATTERN __pycache__ EXCLUDE)

option(AOPIT_COMPILE "Compile the kernels for this processor now, and not at a first start" ON)
if(AOPIT_COMPILE AND NOT CMAKE_CROSSCOMPILING)
  install(CODE "
    message(STATUS \"Compiling the kernels\")
    execute_process(
      COMMAND \"${Python3_EXECUTABLE}\" -m aopit_ros.stream.precompile
      WORKING_DIRECTORY \"\$ENV{DESTDIR}\${CMAKE_INSTALL_PREFIX}/${PYTHON_INSTALL_DIR}\"
      RESULT_VARIABLE status)
    if(status)
      message(WARNING \"The kernels are not compiled, so a node's first start will do that.\")
    endif()")
endif()
