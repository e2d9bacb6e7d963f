std_msgs/Header header
EdgeVerdict[] verdicts
