"""Odometry becomes a chain of keyframes, to which the other sensors attach their edges."""
