std_msgs/Header header
GraphNode[] nodes
GraphEdge[] edges
