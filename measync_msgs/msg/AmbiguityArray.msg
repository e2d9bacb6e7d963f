std_msgs/Header header
uint64 frame             # the newest robot frame
float64 pruned_weight    # what was cut away from its cloud, before renormalising
Ambiguity[] ambiguities  # those that move it farthest come first
