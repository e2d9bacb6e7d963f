# Included only when ROS comes from pip wheels, whose prefix is the virtual environment.
if(SKBUILD)
  cmake_path(GET Python3_EXECUTABLE PARENT_PATH bin)
  cmake_path(GET bin PARENT_PATH prefix)
  list(PREPEND CMAKE_PREFIX_PATH "${prefix}")
  set(ENV{AMENT_PREFIX_PATH} "${prefix}")
endif()

# The wheels' targets name include directories that do not exist, which would stop CMake.
function(drop_missing_includes)
  get_directory_property(targets IMPORTED_TARGETS)
  foreach(target IN LISTS targets)
    get_property(dirs TARGET ${target} PROPERTY INTERFACE_INCLUDE_DIRECTORIES)
    foreach(dir IN LISTS dirs)
      if(IS_ABSOLUTE "${dir}" AND NOT EXISTS "${dir}")
        list(REMOVE_ITEM dirs "${dir}")
      endif()
    endforeach()
    set_property(TARGET ${target} PROPERTY INTERFACE_INCLUDE_DIRECTORIES "${dirs}")
  endforeach()
endfunction()
cmake_language(DEFER CALL drop_missing_includes)  # runs after every find_package
