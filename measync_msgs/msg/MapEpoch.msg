# Names the map that the node holds. Whatever was kept of another epoch is void.

std_msgs/Header header  # when this map began
uint64 epoch            # changes at each start, ~/reset and ~/load
