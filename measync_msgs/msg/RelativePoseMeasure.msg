# An edge: weighted hypotheses about a relative pose.

uint8 ODOMETRY=0      # one hypothesis is true
uint8 LOOP_CLOSURE=1  # all may be false
uint8 LANDMARK=2      # all may be false, and to_frame is not a pose of the robot

std_msgs/Header header  # the stamp of the robot frame that the edge introduces or observes from
uint8 kind
RelativePoseHypothesis[] hypotheses
