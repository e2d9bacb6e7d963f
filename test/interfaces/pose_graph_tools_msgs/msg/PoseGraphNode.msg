std_msgs/Header header
int32 robot_id
uint64 key
geometry_msgs/Pose pose
