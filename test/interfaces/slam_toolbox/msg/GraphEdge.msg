int32 source_id
int32 target_id
geometry_msgs/Pose relative_pose
float64[9] covariance
