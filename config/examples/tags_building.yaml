# Two fisheye cameras that see AprilTags, and visual-inertial odometry, on a rig without tf.
# It describes test_12 of github.com/berndpfrommer/tagslam_test (Bernd Pfrommer, Apache-2.0).
/**:
  ros__parameters:
    odometry_topic: /fla/vio/odom
    tag_topics: [/fla/ovc_node/left/detections, /fla/ovc_node/right/detections]
    tag_size: 0.15
    tag_images_rectified: false  # the corners are raw fisheye pixels
    base_frame: fla/left_cam
    mounts:  # PARENT CHILD x y z qx qy qz qw
      - fla/left_cam fla/right_cam 0.20031766 0.00166686 0.00093769 0.000203919 -0.004647872 0.001424109 0.999988164
      # This odometry calls its moving frame "odom".
      - fla/left_cam odom 0.02568531 0.0238219 0.02606691 -0.000243946 0.009051474 0.999958951 0.000327575
