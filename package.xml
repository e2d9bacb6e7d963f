<?xml version="1.0"?>
<package format="3">
  <name>measync_ros</name>
  <version>0.1.0</version>
  <description>A SLAM back-end for when the front-end is not sure: multi-hypothesis edges in, weighted particle clouds out.</description>
  <maintainer email="maintainers@measync.invalid">The measync_ros maintainers</maintainer>
  <license file="LICENSE">Apache-2.0</license>

  <!-- The Python libraries are listed in setup.py: pip has the versions that they need. -->
  <exec_depend>ament_index_python</exec_depend>
  <exec_depend>apriltag_msgs</exec_depend>
  <exec_depend>diagnostic_msgs</exec_depend>
  <exec_depend>geometry_msgs</exec_depend>
  <exec_depend>launch</exec_depend>
  <exec_depend>launch_ros</exec_depend>
  <exec_depend>lifecycle_msgs</exec_depend>
  <exec_depend>measync_msgs</exec_depend>
  <exec_depend>nav_msgs</exec_depend>
  <exec_depend>python3-yaml</exec_depend>
  <exec_depend>rcl_interfaces</exec_depend>
  <exec_depend>rclpy</exec_depend>
  <exec_depend>ros2launch</exec_depend>
  <exec_depend>rosgraph_msgs</exec_depend>
  <exec_depend>rviz2</exec_depend>
  <exec_depend>sensor_msgs</exec_depend>
  <exec_depend>std_msgs</exec_depend>
  <exec_depend>std_srvs</exec_depend>
  <exec_depend>tf2_msgs</exec_depend>
  <exec_depend>vision_msgs</exec_depend>
  <exec_depend>visualization_msgs</exec_depend>

  <test_depend>python3-hypothesis</test_depend>
  <test_depend>python3-pytest</test_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
