"""Giving each topic of a bag its use."""

from collections.abc import Collection
from pathlib import Path

from measync_ros.errors import InputError
from measync_ros.graph.edges import Kind
from measync_ros.io.bags import read_bag
from measync_ros.sensors.common import topics
from measync_ros.sensors.common.bag_contents import Contents
from measync_ros.sensors.common.suggestion import RecordedRobot, Suggestion
from measync_ros.sensors.odometry.inspection import (
    base_frame,
    lidar_alone,
    sources,
    suggest_odometry,
)
from measync_ros.settings.inputs import MESSAGE_TYPES, SENSORS

_HINTS = {
    "sensor_msgs/msg/Image": "apriltag_ros finds tags in images",
    "sensor_msgs/msg/CompressedImage": "apriltag_ros finds tags in images",
    "sensor_msgs/msg/PointCloud2": "pointcloud_to_laserscan makes scans of point clouds",
}


def inspect_bag(path: Path, skipped: Collection[str] = ()) -> Suggestion:
    """Read a bag, and propose settings for all that can be used together."""
    bag = read_bag(path, allow_empty=True)
    if unknown := sorted(set(skipped) - set(bag.types)):
        raise InputError(f"{path} has no topic {unknown[0]}. It has: {', '.join(bag.types)}")
    counts = {topic: len(found) for topic, found in Contents(bag.messages).by_topic.items()}
    contents = Contents([message for message in bag.messages if message.topic not in skipped])
    suggestion = Suggestion(bag.types, counts, bag.warnings)
    for topic in skipped:
        suggestion.leave(topic, "skipped")
    lack = _plan_graphs(contents, suggestion) or _plan_robot(contents, suggestion)
    for topic, kind in bag.types.items():
        if kind in MESSAGE_TYPES:
            readable = topic in contents.by_topic and contents.sample(topic)
            suggestion.leave(
                topic, (lack or "not needed") if readable else "no message can be read"
            )
        elif kind in _HINTS:
            suggestion.leave(topic, _HINTS[kind])
    suggestion.settings()
    return suggestion


def _plan_graphs(contents: Contents, suggestion: Suggestion) -> str:
    """Take the graphs that others have made. Say why no more is needed, if so."""
    whole = []
    for topic in contents.of_type(topics.MEASURE_TYPE):
        suggestion.uses[topic], suggestion.usable = "edges, which need no setting", True
        whole += [topic] * any(each.kind == Kind.ODOMETRY for each in contents.sample(topic))
    for kind in topics.GRAPH_TYPES:
        for topic in contents.of_type(kind):
            suggestion.use(topic, "graph_topics")
            whole.append(topic)
    return f"{whole[0]} has the graph; --skip it to map from this" if whole else ""


def _plan_robot(contents: Contents, suggestion: Suggestion) -> str:
    """Take the odometry and the sensors. Say why not, if so."""
    if not (candidates := sources(contents) or lidar_alone(contents)):
        return "the bag has no odometry"
    source, kinds = candidates[0], [kind for sensor in SENSORS for kind in sensor.MOUNTED]
    base = base_frame(source, [contents.frame(topic) for topic in contents.of_type(*kinds)])
    suggest_odometry(source, base, suggestion)
    robot = RecordedRobot(contents, suggestion, source.tree, source.odom_frame, base)
    for sensor in SENSORS:
        sensor.inspect(robot)
    for topic in source.tree.topics:
        suggestion.uses.setdefault(topic, "the sensors' mounts")
    for other in candidates[1:]:
        suggestion.leave(other.topic, f"could be the odometry; --skip {source.topic}")
    if not suggestion.settings().observation_topics:
        suggestion.warnings.append(
            "no sensor can correct the odometry, so the map will only copy it"
        )
    return ""
