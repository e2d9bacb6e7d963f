"""The node and its tools: the only part of the package that imports rclpy."""
