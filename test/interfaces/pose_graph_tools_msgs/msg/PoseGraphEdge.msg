std_msgs/Header header
uint64 key_from
uint64 key_to
int32 robot_from
int32 robot_to
int32 type
geometry_msgs/Pose pose
float64[36] covariance
