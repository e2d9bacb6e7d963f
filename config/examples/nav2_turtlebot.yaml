# A TurtleBot under Nav2: wheel odometry, held to the map by AMCL's poses.
/**:
  ros__parameters:
    group: se2
    odometry_topic: /odom
    pose_topics: [/amcl_pose]
    publish_tf: false  # AMCL publishes map → odom
