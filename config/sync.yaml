# The settings that are changed most often, at their defaults. docs/settings.md lists them all.
# `measync solve` and `measync replay` take the same file as --config.
/**:
  ros__parameters:
    # Inputs beside ~/relative_poses. config/examples has whole rigs. [""] is an empty list.
    odometry_topic: ""          # such as /odom or /tf; without it, scans track the robot
    scan_topics: [""]           # such as [/scan]
    tag_topics: [""]            # such as [/camera/detections]
    tag_size: 0.16              # m
    gnss_topics: [""]           # such as [/fix]
    pose_topics: [""]           # absolute poses, such as [/amcl_pose]

    # The problem
    mode: mapping               # or lifelong, localization
    group: auto                 # se3, or se2 with scans and no camera; se2 is faster on a floor
    objective: posterior        # one hypothesis of an edge is true, or none; or sinkhorn, mmd
    particles: 16               # the most in a frame's cloud
    outlier_probability: 0.1    # that a loop closure or a sighting is false; 0 trusts them
    estimate_noise_scale: true  # false takes covariances as stated
    device: auto                # or cpu, cuda, cuda:1

    # The node
    update_period: 0.05         # s between updates, at least
    update_budget: 0.5          # s after which an update publishes what it has
    map_frame: map
    publish_tf: true
    tf_topic: /tf               # tf for a Nav2 robot in a namespace
    state_folder: ""            # such as ~/.ros/measync: a journal there outlives a crash
