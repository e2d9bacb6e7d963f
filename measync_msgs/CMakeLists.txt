cmake_minimum_required(VERSION 3.20)
project(measync_msgs)

find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(std_msgs REQUIRED)

rosidl_generate_interfaces(${PROJECT_NAME}
  msg/Ambiguity.msg
  msg/AmbiguityArray.msg
  msg/CloudUpdate.msg
  msg/EdgeReason.msg
  msg/EdgeVerdict.msg
  msg/EdgeVerdictArray.msg
  msg/HypothesisReason.msg
  msg/Keyframe.msg
  msg/Landmark.msg
  msg/LandmarkArray.msg
  msg/MapEpoch.msg
  msg/ParticleCloud.msg
  msg/ParticleCloudArray.msg
  msg/RelativePoseHypothesis.msg
  msg/RelativePoseMeasure.msg
  srv/GetClouds.srv
  srv/GetJoint.srv
  srv/GetSnapshot.srv
  srv/GetVerdicts.srv
  srv/Overrule.srv
  srv/UseFile.srv
  DEPENDENCIES builtin_interfaces geometry_msgs std_msgs
)

ament_export_dependencies(rosidl_default_runtime)
ament_package()
