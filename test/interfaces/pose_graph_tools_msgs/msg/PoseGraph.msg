std_msgs/Header header
PoseGraphNode[] nodes
PoseGraphEdge[] edges
