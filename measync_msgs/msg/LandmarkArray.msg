std_msgs/Header header
Landmark[] landmarks  # all that are joined to the origin
