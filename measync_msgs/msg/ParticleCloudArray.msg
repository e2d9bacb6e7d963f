std_msgs/Header header
ParticleCloud[] clouds
