"""Which topics the settings ask for."""

import posixpath
from dataclasses import dataclass

from measync_ros.settings.inputs import InputSettings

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

TYPES = (
    TRANSFORMS_TYPE,
    CAMERA_TYPE,
    ODOMETRY_TYPE,
    BARE_POSE_TYPE,
    SCAN_TYPE,
    *GRAPH_TYPES,
    MEASURE_TYPE,
    TAGS_TYPE,
    OBJECTS_TYPE,
    POSE_TYPE,
    GNSS_TYPE,
)
"""Every type that is taken, each before those that depend on it."""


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


def subscriptions(settings: InputSettings) -> list[Subscription]:
    """`MEASURES`, then the topics of the built-in front-ends."""
    wanted = [Subscription(MEASURES, MEASURE_TYPE)]
    for topic in settings.graph_topics:
        wanted.append(Subscription(topic, GRAPH_TYPES[0], alternatives=GRAPH_TYPES[1:]))
    if not settings.odometry_topic:
        return wanted
    odometry, on_tf = settings.odometry_topic, is_tf(settings.odometry_topic)
    kind, *others = [TRANSFORMS_TYPE] if on_tf else [ODOMETRY_TYPE, BARE_POSE_TYPE, POSE_TYPE]
    wanted.append(Subscription(odometry, kind, alternatives=tuple(others), odometry=True))
    for kind, topics in (
        (SCAN_TYPE, settings.scan_topics),
        (TAGS_TYPE, settings.tag_topics),
        (CAMERA_TYPE, list(dict.fromkeys(camera_topics(settings).values()))),
        (OBJECTS_TYPE, settings.object_topics),
        (POSE_TYPE, settings.pose_topics),
        (GNSS_TYPE, settings.gnss_topics),
    ):
        wanted += [Subscription(topic, kind) for topic in topics]
    if settings.mode == "localization" and all(one.topic.lstrip("/") != HINTS for one in wanted):
        wanted.append(Subscription(HINTS, POSE_TYPE, optional=True))
    if on_tf:
        static = f"{odometry}_static"
        wanted.append(Subscription(static, TRANSFORMS_TYPE, latched=True, optional=True))
    elif settings.base_frame or settings.observation_topics:
        wanted.append(Subscription(STATIC_TRANSFORMS, TRANSFORMS_TYPE, latched=True, optional=True))
        wanted.append(Subscription(TRANSFORMS, TRANSFORMS_TYPE, optional=True))
    return wanted


def is_tf(topic: str) -> bool:
    """Whether this is /tf, or a namespace's own."""
    return posixpath.basename(topic) == "tf"


def is_static(topic: str) -> bool:
    """Whether this is /tf_static, or a namespace's own."""
    return posixpath.basename(topic) == "tf_static"


def camera_topics(settings: InputSettings) -> dict[str, str]:
    """The `CameraInfo` topic of each tag topic."""
    beside = [posixpath.join(posixpath.dirname(t), "camera_info") for t in settings.tag_topics]
    return dict(zip(settings.tag_topics, settings.camera_info_topics or beside, strict=True))
