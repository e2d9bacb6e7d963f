# The clouds that changed, numbered so that a subscriber can tell when it has missed some.

std_msgs/Header header
ParticleCloud[] clouds
float64[] pruned_weights  # for each cloud, the share of the frame's belief that it leaves out
uint64 epoch              # as on ~/epoch
uint64 sequence           # rises by one with each update, from 0 at the start of an epoch
