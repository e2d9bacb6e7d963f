"""Messages in, edges out. The node and `replay` share this, and it needs no ROS."""

from measync_ros.frontends.frontend import Frontend, Intake
from measync_ros.frontends.odometry import Keyframe
from measync_ros.frontends.timeline import Timeline
from measync_ros.frontends.topics import MEASURES, Subscription, subscriptions

__all__ = [
    "MEASURES",
    "Frontend",
    "Intake",
    "Keyframe",
    "Subscription",
    "Timeline",
    "subscriptions",
]
