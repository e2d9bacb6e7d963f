"""2D lidar: scans in, edges out. The matcher only proposes, and the graph decides.

`sweeps` reads a message, `tracker` matches it to the recent ones, and `steps` makes odometry edges
of that. `loops` looks for recent scans in earlier submaps, and `grid` draws the map.
"""
