"""The message types that rosbags does not ship. Older bags do not carry their definitions."""

from functools import cache

from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

_FIELDS = {
    "measync_msgs/msg/RelativePoseHypothesis": (
        "uint64 WORLD=18446744073709551615",
        "uint64 from_frame",
        "uint64 to_frame",
        "float64 weight",
        "geometry_msgs/PoseWithCovariance pose",
    ),
    "measync_msgs/msg/RelativePoseMeasure": (
        "uint8 ODOMETRY=0",
        "uint8 LOOP_CLOSURE=1",
        "uint8 LANDMARK=2",
        "std_msgs/Header header",
        "uint8 kind",
        "RelativePoseHypothesis[] hypotheses",
    ),
    "apriltag_msgs/msg/Point": ("float64 x", "float64 y"),
    "apriltag_msgs/msg/AprilTagDetection": (
        "string family",
        "int32 id",
        "int32 hamming",
        "float32 goodness",
        "float32 decision_margin",
        "Point centre",
        "Point[4] corners",
        "float64[9] homography",
    ),
    "apriltag_msgs/msg/AprilTagDetectionArray": (
        "std_msgs/Header header",
        "AprilTagDetection[] detections",
    ),
    "vision_msgs/msg/ObjectHypothesis": ("string class_id", "float64 score"),
    "vision_msgs/msg/ObjectHypothesisWithPose": (
        "ObjectHypothesis hypothesis",
        "geometry_msgs/PoseWithCovariance pose",
    ),
    "vision_msgs/msg/BoundingBox3D": ("geometry_msgs/Pose center", "geometry_msgs/Vector3 size"),
    "vision_msgs/msg/Detection3D": (
        "std_msgs/Header header",
        "ObjectHypothesisWithPose[] results",
        "BoundingBox3D bbox",
        "string id",
    ),
    "vision_msgs/msg/Detection3DArray": ("std_msgs/Header header", "Detection3D[] detections"),
}


@cache
def typestore() -> Typestore:
    """Jazzy's types, and those above."""
    store = get_typestore(Stores.ROS2_JAZZY)
    for name, fields in _FIELDS.items():
        store.register(get_types_from_msg("\n".join(fields), name))
    return store
