# A doubt that is still open.

uint64[] edges     # the edges in question, numbered as in EdgeVerdict
uint64[] frames    # their endpoints: where to look again
float64[] weights  # of the rival explanations, heaviest first
float64 distance   # m: the farthest that a rival moves the robot
float64 angle      # rad: the most that a rival turns it
