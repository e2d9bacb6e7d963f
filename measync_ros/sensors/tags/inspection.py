"""What no tag detection says: its `CameraInfo`, the tag's size, and whether the image was raw."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from difflib import SequenceMatcher

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.errors import InputError
from measync_ros.lie.matrices import inverse, vector_of
from measync_ros.sensors.common import topics
from measync_ros.sensors.common.bag_contents import Contents
from measync_ros.sensors.common.fields import SECOND, Message, stamp_of
from measync_ros.sensors.common.mounts import Mounts
from measync_ros.sensors.common.suggestion import RecordedRobot
from measync_ros.sensors.common.track import Track
from measync_ros.sensors.common.waiting import NotYet
from measync_ros.sensors.odometry.readings import Readings
from measync_ros.sensors.tags.hand_eye import Fit, SightingPairs, fit
from measync_ros.sensors.tags.sensor import load_fiducials
from measync_ros.sensors.tags.settings import camera_topics
from measync_ros.sensors.tags.stereo import Stereo
from measync_ros.settings import Settings
from measync_ros.settings.inputs import subscriptions

_BASELINE = 0.5  # m plus rad between the two sightings of a pair
_LONGEST = 20 * SECOND  # between them; a tag that is seen again after a lap has the lap's drift
_MOST_PAIRS = 300
_CLEARLY = 0.8  # of the misfit for rectified images, before they count as raw


@dataclass(frozen=True)
class _Look:
    stamp: int
    pose: Floats  # as in `SightingPairs`
    detection: Message


def suggest_tags(robot: RecordedRobot) -> None:
    """All tag topics that can be used, with the size and the mounts that make tags stand still."""
    contents, suggestion = robot.contents, robot.suggestion
    candidates = contents.of_type(topics.TAGS_TYPE)
    infos = {topic: info for topic in candidates if (info := camera_info_topic(contents, topic))}
    for topic in set(candidates) - set(infos):
        suggestion.leave(topic, "no CameraInfo has its frame")
    cameras = {"tag_topics": list(infos), "camera_info_topics": list(infos.values())}
    settings = suggestion.settings().model_copy(update=cameras)
    mounted = {topic: robot.tree.joins(robot.base, contents.frame(topic)) for topic in infos}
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
            caveat = f"tf does not place {frame} on the robot, so this is fitted to the odometry"
            robot.mount(frame, found.mount, caveat)
        suggestion.use(topic, "tag_topics")
        suggestion.use(info, "camera_info_topics")
    if "tag_topics" not in suggestion.values:
        return
    size = float(np.median(sizes)) if sizes else settings.tag_size
    suggestion.values["tag_size"] = float(f"{size:.3g}")
    origin = "fitted to the odometry" if sizes else "a guess, as no tag is seen in motion"
    caveat = f"this is {origin}, and sets the map's scale. Measure a tag between its corners"
    suggestion.checks.append(("tag_size", caveat))
    if not is_rectified:
        suggestion.values["tag_images_rectified"] = False


def camera_info_topic(contents: Contents, topic: str) -> str | None:
    """The nearest by name, of those with the detections' frame or beside them."""
    frame, folder = contents.frame(topic), topic.rpartition("/")[0]
    fitting = [
        info
        for info in contents.of_type(topics.CAMERA_TYPE)
        if contents.frame(info) == frame or info.rpartition("/")[0] == folder
    ]
    return max(fitting, key=lambda info: SequenceMatcher(None, info, topic).ratio(), default=None)


def fit_camera(
    contents: Contents, settings: Settings, topic: str, mounted: bool
) -> dict[bool, Fit]:
    """By `tag_images_rectified`, for each value under which the tags stand still."""
    mounts = Mounts(settings)
    looks = list(_pairs(_looks(contents, settings, topic, mounts, mounted)))
    looks = looks[:: len(looks) // _MOST_PAIRS + 1]
    infos = {t: contents.sample(t)[-1] for t in camera_topics(settings).values()}
    info, fits = infos[camera_topics(settings)[topic]], {}
    for rectified in (True, False):
        unit = settings.model_copy(update={"tag_images_rectified": rectified, "tag_size": 1.0})
        fiducials, stereo, rows = load_fiducials(unit), Stereo(unit, mounts, lambda _: None), []
        for pair in looks:
            with suppress(InputError):
                camera = stereo.frame_T_camera(contents.frame(topic), info, infos.values())
                seen = [fiducials.sighting(look.detection, info) for look in pair]
                rays = [camera[:3, :3] @ each.position(np.eye(4))[0] for each in seen]
                rows.append(([look.pose for look in pair], [camera[:3, 3]] * 2, rays))
        if rows and (found := fit(SightingPairs(*map(np.array, zip(*rows, strict=True))), mounted)):
            fits[rectified] = found
    return fits


def _looks(
    contents: Contents, settings: Settings, topic: str, mounts: Mounts, mounted: bool
) -> Iterator[_Look]:
    """Each detection, once the odometry has passed its stamp."""
    wanted = {w.topic for w in subscriptions(settings) if w.type == topics.TRANSFORMS_TYPE}
    readings, track = Readings(settings, mounts), Track(len(contents.messages))
    pending: list[Message] = []
    for name, message in contents.stream({topic, settings.odometry_topic, *wanted}):
        with suppress(InputError, NotYet):
            if name == topic:
                pending.append(message)
            elif name in wanted:
                mounts.hear(message, topics.is_static(name))
            mounts.now = math.inf  # no joint is waited for
            if name == settings.odometry_topic:
                on_tf = name in wanted
                for new in (
                    readings.of_transforms(message) if on_tf else [readings.of_pose(message)]
                ):
                    if new.odom_T_body and new.stamp > max(track.stamps[-1:], default=-1):
                        track.append(new.stamp, new.odom_T_body)
        while pending and track.stamps and stamp_of(pending[0].header) <= track.stamps[-1]:
            seen = pending.pop(0)
            stamp, frame = stamp_of(seen.header), seen.header.frame_id
            with suppress(NotYet):
                mount = mounts.between(readings.base_frame, frame, stamp) if mounted else np.eye(4)
                pose = track.at(stamp) @ mount if seen.detections else mount
                yield from (_Look(stamp, pose, detection) for detection in seen.detections)


def _pairs(looks: Iterator[_Look]) -> Iterator[tuple[_Look, _Look]]:
    firsts: dict[tuple[str, int], _Look] = {}
    for look in looks:
        first = firsts.setdefault(tag := (look.detection.family, look.detection.id), look)
        moved = np.linalg.norm(vector_of(inverse(first.pose) @ look.pose).reshape(2, 3), axis=1)
        if (stale := look.stamp - first.stamp > _LONGEST) or moved.sum() >= _BASELINE:
            firsts[tag] = look
            if not stale and moved.sum() < 2 * _BASELINE:
                yield first, look
