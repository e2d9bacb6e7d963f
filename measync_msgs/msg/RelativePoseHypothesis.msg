# One candidate for a relative pose.

uint64 WORLD=18446744073709551615  # as from_frame: the pose is absolute

uint64 from_frame
uint64 to_frame
float64 weight  # the weights of an edge need not sum to 1

# Of to_frame, in from_frame. The covariance has translation first, then rotation about the
# fixed axes of from_frame. All zeros means the node's configured default.
geometry_msgs/PoseWithCovariance pose
