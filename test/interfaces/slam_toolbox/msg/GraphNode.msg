int32 node_id
geometry_msgs/Pose pose
