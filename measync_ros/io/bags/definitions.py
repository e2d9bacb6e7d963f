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
    "rtabmap_msgs/msg/Link": (
        "int32 from_id",
        "int32 to_id",
        "int32 type",
        "geometry_msgs/Transform transform",
        "float64[36] information",
    ),
    "rtabmap_msgs/msg/MapGraph": (
        "std_msgs/Header header",
        "geometry_msgs/Transform map_to_odom",
        "int32[] poses_id",
        "geometry_msgs/Pose[] poses",
        "Link[] links",
    ),
    "pose_graph_tools_msgs/msg/PoseGraphNode": (
        "std_msgs/Header header",
        "int32 robot_id",
        "uint64 key",
        "geometry_msgs/Pose pose",
    ),
    "pose_graph_tools_msgs/msg/PoseGraphEdge": (
        "std_msgs/Header header",
        "uint64 key_from",
        "uint64 key_to",
        "int32 robot_from",
        "int32 robot_to",
        "int32 type",
        "geometry_msgs/Pose pose",
        "float64[36] covariance",
    ),
    "pose_graph_tools_msgs/msg/PoseGraph": (
        "std_msgs/Header header",
        "PoseGraphNode[] nodes",
        "PoseGraphEdge[] edges",
    ),
    "slam_toolbox/msg/GraphNode": ("int32 node_id", "geometry_msgs/Pose pose"),
    "slam_toolbox/msg/GraphEdge": (
        "int32 source_id",
        "int32 target_id",
        "geometry_msgs/Pose relative_pose",
        "float64[9] covariance",
    ),
    "slam_toolbox/msg/PoseGraph": (
        "std_msgs/Header header",
        "GraphNode[] nodes",
        "GraphEdge[] edges",
    ),
}


@cache
def typestore() -> Typestore:
    """Jazzy's types, and those above."""
    store = get_typestore(Stores.ROS2_JAZZY)
    for name, fields in _FIELDS.items():
        store.register(get_types_from_msg("\n".join(fields), name))
    return store
