# The settings that are changed most often, at their defaults. docs/settings.md lists them all.
# `measync solve` and `measync replay` take the same file as --config.
/**:
  ros__parameters:
    # The problem
    group: auto                 # se3 for messages; se2 is faster for a robot on a floor
    objective: posterior        # one hypothesis of an edge is true, or none; or sinkhorn, mmd
    particles: 16               # the most in a frame's cloud
    outlier_probability: 0.1    # that a loop closure or a sighting is false; 0 trusts them
    estimate_noise_scale: true  # false takes covariances as stated
    device: auto                # or cpu, cuda, cuda:1

    # Inputs beside ~/relative_poses. See config/examples for whole rigs.
    odometry_topic: ""          # such as /odom: makes keyframes, and gives map -> odom on /tf
    tag_topics: [""]            # such as [/camera/detections]; needs odometry_topic
    tag_size: 0.16              # m
    pose_topics: [""]           # absolute poses, such as [/amcl_pose]; needs odometry_topic

    # The node
    update_period: 0.05         # s between updates, at least
    update_budget: 0.5          # s after which an update publishes what it has
    map_frame: map
    publish_tf: true
    state_folder: ""            # such as ~/.ros/measync: resume after a crash; save, load, export
