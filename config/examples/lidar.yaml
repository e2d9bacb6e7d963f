# A wheeled robot with one 2D lidar, in place of slam_toolbox. Only the two topics are needed.
/**:
  ros__parameters:
    odometry_topic: /tf
    scan_topics: [/scan]
    odom_frame: odom
    base_frame: base_link  # or base_footprint
    map_resolution: 0.05
