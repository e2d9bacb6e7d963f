"""Messages in, edges out, with no ROS. Each sensor has a folder; `frontend` runs them all."""
