"""Absolute poses of the robot become edges from the world."""
