# Where one frame may be. Each particle is a mode.

uint64 frame
uint64 anchor                      # the frame that the poses are relative to
geometry_msgs/PoseArray particles  # heaviest first, stamped with the frame's time
float64[] weights                  # they sum to 1
