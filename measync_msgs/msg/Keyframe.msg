# A frame that the node made from odometry. A front-end may name it in its own edges.

std_msgs/Header header  # its stamp, and the tf frame of the robot's body
uint64 frame
