"""Giving each topic of a bag its use."""

from collections.abc import Collection
from pathlib import Path

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.errors import InputError
from measync_ros.graph.edges import Kind
from measync_ros.inspection.contents import Contents, TfTree
from measync_ros.inspection.sources import Source, base_frame, sources
from measync_ros.inspection.suggestion import Suggestion
from measync_ros.inspection.tags import camera_info_topic, fit_camera
from measync_ros.io.bags import read_bag
from measync_ros.lie.matrices import pose_of
from measync_ros.sensors.common import topics
from measync_ros.sensors.gnss.fixes import is_fix
from measync_ros.settings.inputs import MESSAGE_TYPES

_SENSORS = {
    topics.SCAN_TYPE: "scan_topics",
    topics.TAGS_TYPE: "tag_topics",
    topics.OBJECTS_TYPE: "object_topics",
    topics.GNSS_TYPE: "gnss_topics",
}
_HINTS = {
    "sensor_msgs/msg/Image": "apriltag_ros finds tags in images",
    "sensor_msgs/msg/CompressedImage": "apriltag_ros finds tags in images",
    "sensor_msgs/msg/PointCloud2": "pointcloud_to_laserscan makes scans of point clouds",
}
_CLEARLY = 0.8  # of the misfit for rectified images, before they count as raw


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
    if not (candidates := sources(contents)):
        return "the bag has no odometry"
    source, sensors = candidates[0], _sensors(contents, suggestion)
    base = base_frame(source, [contents.frame(topic) for topic in sensors])
    _plan_odometry(source, base, suggestion)
    for topic, setting in sensors.items():
        if setting != "tag_topics":
            suggestion.use(topic, setting)
            _guess_mount(source.tree, base, contents.frame(topic), suggestion)
    _plan_tags(
        contents, [t for t in sensors if t not in suggestion.uses], source.tree, base, suggestion
    )
    alone = not suggestion.settings().observation_topics
    for topic in contents.of_type(topics.POSE_TYPE):
        if topic != source.topic and contents.frame(topic) != source.odom_frame:
            if alone:
                suggestion.use(topic, "pose_topics")
            suggestion.leave(topic, "if these are absolute poses that you trust: pose_topics")
    for topic in source.tree.topics:
        suggestion.uses.setdefault(topic, "the sensors' mounts")
    for other in candidates:
        suggestion.leave(other.topic, f"could be the odometry; --skip {source.topic}")
    if not suggestion.settings().observation_topics:
        suggestion.warnings.append(
            "no sensor can correct the odometry, so the map will only copy it"
        )
    return ""


def _plan_odometry(source: Source, base: str, suggestion: Suggestion) -> None:
    suggestion.use(source.topic, "odometry_topic")
    if topics.is_tf(source.topic):
        suggestion.values["odom_frame"] = source.odom_frame
    if topics.is_tf(source.topic) or not source.body_frame:
        suggestion.values["base_frame"] = base
    if not source.body_frame:
        doubt = f"{source.topic} names no moving frame, and is taken to give the pose of {base}"
        suggestion.checks.append(("base_frame", doubt))
    if source.odom_frame in source.tree.parents:  # its publisher would fight ours
        suggestion.values["publish_tf"] = False
        doubt = f"another node publishes {source.tree.parents[source.odom_frame]} -> "
        suggestion.checks.append(("publish_tf", f"{doubt}{source.odom_frame}; only one may"))


def _sensors(contents: Contents, suggestion: Suggestion) -> dict[str, str]:
    """Their settings, by topic. A second topic of one lidar or antenna would count it twice."""
    sensors: dict[str, str] = {}
    for kind, setting in _SENSORS.items():
        firsts: dict[str, str] = {}
        detector = kind in (topics.TAGS_TYPE, topics.OBJECTS_TYPE)  # a camera may have several
        for topic in contents.of_type(kind):
            if kind == topics.GNSS_TYPE and not any(map(is_fix, contents.sample(topic))):
                suggestion.leave(topic, "it has no fix")
                continue
            first = firsts.setdefault(contents.frame(topic), topic)
            if detector or first == topic:
                sensors[topic] = setting
            else:
                suggestion.leave(topic, f"the same sensor as {first}")
    return sensors


def _guess_mount(tree: TfTree, base: str, frame: str, suggestion: Suggestion) -> None:
    if frame and not tree.joins(base, frame):
        doubt = f"tf does not place {frame} on the robot, so it is put at {base}"
        _mount(base, frame, np.eye(4), doubt, suggestion)


def _mount(base: str, frame: str, pose: Floats, doubt: str, suggestion: Suggestion) -> None:
    if not any(entry.split()[1] == frame for entry in suggestion.values.get("mounts", ())):
        numbers = " ".join(f"{number:g}" for number in pose_of(pose).round(4) + 0.0)
        suggestion.append("mounts", f"{base} {frame} {numbers}")
        suggestion.checks.append(("mounts", doubt))


def _plan_tags(
    contents: Contents, candidates: list[str], tree: TfTree, base: str, suggestion: Suggestion
) -> None:
    infos = {topic: info for topic in candidates if (info := camera_info_topic(contents, topic))}
    for topic in set(candidates) - set(infos):
        suggestion.leave(topic, "no CameraInfo has its frame")
    cameras = {"tag_topics": list(infos), "camera_info_topics": list(infos.values())}
    settings = suggestion.settings().model_copy(update=cameras)
    mounted = {topic: tree.joins(base, contents.frame(topic)) for topic in infos}
    fits = {topic: fit_camera(contents, settings, topic, mounted[topic]) for topic in infos}
    rectified, raw = (
        min((each[key].misfit for each in fits.values() if key in each), default=np.inf)
        for key in (True, False)
    )
    is_rectified, sizes = not raw < _CLEARLY * rectified, []
    for topic, info in infos.items():
        frame, found = contents.frame(topic), fits[topic].get(is_rectified)
        if found:
            sizes.append(found.size)
        if not mounted[topic] and not (found and frame):
            suggestion.leave(topic, f"neither tf nor the motion places {frame!r} on the robot")
            continue
        if found and not mounted[topic]:
            doubt = f"tf does not place {frame} on the robot, so this is fitted to the odometry"
            _mount(base, frame, found.mount, doubt, suggestion)
        suggestion.use(topic, "tag_topics")
        suggestion.use(info, "camera_info_topics")
    if "tag_topics" not in suggestion.values:
        return
    size = float(np.median(sizes)) if sizes else settings.tag_size
    suggestion.values["tag_size"] = float(f"{size:.3g}")
    origin = "fitted to the odometry" if sizes else "a guess, as no tag is seen in motion"
    doubt = f"this is {origin}, and sets the map's scale. Measure a tag between its corners"
    suggestion.checks.append(("tag_size", doubt))
    if not is_rectified:
        suggestion.values["tag_images_rectified"] = False
