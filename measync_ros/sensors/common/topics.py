"""The names and types of the topics that the sensors read."""

import posixpath
from dataclasses import dataclass

MEASURES = "~/relative_poses"
HINTS = "initialpose"  # in the robot's namespace, as RViz and Nav2 have it
TRANSFORMS, STATIC_TRANSFORMS = "/tf", "/tf_static"

MEASURE_TYPE = "measync_msgs/msg/RelativePoseMeasure"
ODOMETRY_TYPE = "nav_msgs/msg/Odometry"
TRANSFORMS_TYPE = "tf2_msgs/msg/TFMessage"
CAMERA_TYPE = "sensor_msgs/msg/CameraInfo"
TAGS_TYPE = "apriltag_msgs/msg/AprilTagDetectionArray"
OBJECTS_TYPE = "vision_msgs/msg/Detection3DArray"
POSE_TYPE = "geometry_msgs/msg/PoseWithCovarianceStamped"
GNSS_TYPE = "sensor_msgs/msg/NavSatFix"
BARE_POSE_TYPE = "geometry_msgs/msg/PoseStamped"
SCAN_TYPE = "sensor_msgs/msg/LaserScan"
SNAPSHOT_TYPES = "rtabmap_msgs/msg/MapGraph", "slam_toolbox/msg/PoseGraph"  # each a whole graph
# Until a publisher is seen the node listens for the first, which alone never sends a link again.
GRAPH_TYPES = "pose_graph_tools_msgs/msg/PoseGraph", *SNAPSHOT_TYPES


@dataclass(frozen=True)
class Subscription:
    """A topic to listen to."""

    topic: str
    type: str
    latched: bool = False
    optional: bool = False  # the settings may well be complete without it
    alternatives: tuple[str, ...] = ()  # other types that the topic may have instead
    odometry: bool = False  # its stamps are the robot's clock

    @property
    def types(self) -> tuple[str, ...]:
        """All that the topic may have."""
        return self.type, *self.alternatives


def is_tf(topic: str) -> bool:
    """Whether this is /tf, or a namespace's own."""
    return posixpath.basename(topic) == "tf"


def is_static(topic: str) -> bool:
    """Whether this is /tf_static, or a namespace's own."""
    return posixpath.basename(topic) == "tf_static"
