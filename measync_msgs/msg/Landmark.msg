# A tag or an object in the likeliest solution: a line of landmarks.csv.

uint64 frame
string class_id          # an object's likeliest class; for a tag, its name
float64 existence        # the probability that it is there
uint32 sightings
geometry_msgs/Pose pose  # of a symmetric object, one of the equivalent poses
