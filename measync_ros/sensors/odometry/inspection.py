"""Which of a bag's poses are its odometry."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from measync_ros.sensors.common import topics
from measync_ros.sensors.common.bag_contents import Contents, TfTree, tree_for
from measync_ros.sensors.common.mounts import frame_name
from measync_ros.sensors.common.suggestion import Suggestion

_LEAST_MESSAGES = 10  # fewer poses are goals or initial guesses
_LEAST_TRAVEL = 0.5  # m, across all its poses; a joint of the robot has less
# What is known only in a simulator or a lab, or is no measurement, or has no orientation.
_NOT_ODOMETRY = re.compile(
    r"truth|mocap|vicon|optitrack|goal|initial|gps|gnss|(\b|_)gt(\b|_)", re.I
)
_BASES = ("base_link", "base_footprint")  # REP 105 and REP 120


@dataclass(frozen=True)
class Source:
    """Poses that could serve as odometry."""

    topic: str
    odom_frame: str
    body_frame: str  # empty if the messages do not name it
    flaws: tuple[bool, ...]  # the gravest first
    tree: TfTree  # which the node would listen to


def sources(contents: Contents) -> list[Source]:
    """The best first. Odometry moves, does not jump with a map, and names its frames."""
    found = []
    for topic in contents.of_type(topics.ODOMETRY_TYPE, topics.BARE_POSE_TYPE, topics.POSE_TYPE):
        sample = contents.sample(topic)
        body = frame_name(getattr(sample[0], "child_frame_id", ""))
        if hasattr(sample[0], "twist") or len(sample) >= _LEAST_MESSAGES:
            places = (getattr(each.pose, "pose", each.pose).position for each in sample)
            odom = contents.frame(topic)
            flaws = _flaws(f"{topic} {odom}", odom, [(p.x, p.y, p.z) for p in places])
            tree = tree_for(contents, topic, body or odom)
            found.append(Source(topic, odom, body, (*flaws, not body, False), tree))
    for topic in filter(topics.is_tf, contents.of_type(topics.TRANSFORMS_TYPE)):
        own = TfTree(contents, topic)
        for (parent, child), path in own.paths.items():
            flaws = _flaws(f"{parent} {child}", parent, path)
            if "odom" in parent or not flaws[0]:
                found.append(Source(topic, parent, child, (*flaws, False, True), own))

    def rank(source: Source) -> tuple[object, ...]:
        base = _last_name(source.body_frame) in _BASES
        return (
            source.flaws,
            "odom" not in source.odom_frame,
            not base,
            "filtered" not in source.topic,
        )

    return sorted(found, key=rank)


def lidar_alone(contents: Contents) -> list[Source]:
    """For a bag with no odometry: a source with no topic, if scans can stand in."""
    sources = []
    for topic in contents.of_type(topics.SCAN_TYPE)[:1]:
        tree = tree_for(contents, topic, frame := contents.frame(topic))
        bases = (one for one in tree.parents.values() if _last_name(one) in _BASES)
        base = next((one for one in bases if tree.joins(one, frame)), frame)
        sources.append(Source("", "odom", base, (), tree))
    return sources


def base_frame(source: Source, sensors: list[str]) -> str:
    """For a pose that names no frame: base_link, or what the sensors hang from."""
    if source.body_frame:
        return source.body_frame
    tree = source.tree
    frames = sorted({*tree.parents, *tree.parents.values()})
    for name in _BASES:
        if named := [frame for frame in frames if _last_name(frame) == name]:
            return named[0]
    moving = {child for _, child in tree.paths}
    tops = (frame for frame in frames if frame not in tree.parents or frame in moving)
    tops = (top for top in tops if top != source.odom_frame and _last_name(top) != "map")
    return next((top for top in tops if any(tree.is_under(s, top) for s in sensors)), _BASES[0])


def _flaws(names: str, odom_frame: str, places: ArrayLike) -> tuple[bool, bool, bool]:
    still = not np.ptp(np.nan_to_num(places, posinf=0, neginf=0), axis=0).max() >= _LEAST_TRAVEL
    return still, bool(_NOT_ODOMETRY.search(names)), _last_name(odom_frame) == "map"


def _last_name(frame: str) -> str:
    return frame.rpartition("/")[2]


def suggest_odometry(source: Source, base: str, suggestion: Suggestion) -> None:
    """The settings for following that source."""
    if source.tree.name.lstrip("/") != "tf":
        suggestion.values["tf_topic"] = source.tree.name
    if not source.topic:
        suggestion.values["base_frame"] = base
        suggestion.warnings.append("the bag has no odometry, so the scans alone track the robot")
        return
    suggestion.use(source.topic, "odometry_topic")
    if topics.is_tf(source.topic):
        suggestion.values["odom_frame"] = source.odom_frame
    if topics.is_tf(source.topic) or not source.body_frame:
        suggestion.values["base_frame"] = base
    if not source.body_frame:
        caveat = f"{source.topic} names no moving frame, and is taken to give the pose of {base}"
        suggestion.checks.append(("base_frame", caveat))
    if source.odom_frame in source.tree.parents:  # its publisher would fight ours
        suggestion.values["publish_tf"] = False
        caveat = f"another node publishes {source.tree.parents[source.odom_frame]} -> "
        suggestion.checks.append(("publish_tf", f"{caveat}{source.odom_frame}; only one may"))
