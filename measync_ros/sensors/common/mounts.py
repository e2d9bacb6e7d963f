"""Where sensors sit on the robot, from the settings and from tf."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.lie.matrices import inverse
from measync_ros.sensors.common.fields import SECOND, Message, sound_pose, stamp_of
from measync_ros.sensors.common.settings import Mount
from measync_ros.sensors.common.track import Track
from measync_ros.sensors.common.waiting import NotYet
from measync_ros.settings.inputs import InputSettings

_HISTORY = 2000  # transforms of a moving joint: 20 s at 100 Hz
# A joint that has been silent for so long stands where it was. Topics that are played in a burst
# overtake each other by many seconds, but one that was sent only once is meant to be fixed.
_SILENCE, _SILENCE_AFTER_ONE = 30 * SECOND, SECOND


@dataclass
class _Joint:
    parent: str
    child: str
    moving: bool
    track: Track


class Mounts:
    """A tf tree. Between two frames, the settings' transform wins over tf's."""

    def __init__(self, settings: InputSettings) -> None:
        self._configured = []
        for mount in map(Mount.parse, settings.mounts):
            joint = _Joint(frame_name(mount.parent), frame_name(mount.child), False, Track(1))
            joint.track.append(0, mount.pose)
            self._configured.append(joint)
        self._heard: dict[str, _Joint] = {}  # by child, since tf gives each frame one parent
        self._paths: dict[tuple[str, str], list[_Joint]] = {}
        self._fixed: dict[str, dict[str, Floats]] = {}
        self.odom_frame = frame_name(settings.odom_frame) or "odom"
        self.now: float = -math.inf  # ns: the odometry's latest stamp; infinite once all has come

    def hear(self, transforms: Message, static: bool) -> None:
        """Take in a `TFMessage`. As in tf2, a repeated stamp is ignored."""
        poses = [
            sound_pose(stamped.transform.translation, stamped.transform.rotation)
            for stamped in transforms.transforms
        ]
        for stamped, pose in zip(transforms.transforms, poses, strict=True):
            parent, child = frame_name(stamped.header.frame_id), frame_name(stamped.child_frame_id)
            stamp, joint = stamp_of(stamped.header), self._heard.get(child)
            if parent == self.odom_frame and not static:
                self.now = stamp
            if static or not joint or joint.parent != parent or not joint.moving:
                joint = self._heard[child] = _Joint(parent, child, not static, Track(_HISTORY))
                joint.track.append(stamp, pose)
                self._paths.clear()
                self._fixed.clear()
            elif stamp > joint.track.stamps[-1]:
                joint.track.append(stamp, pose)
            elif samples := joint.track.fall_behind(stamp, pose):
                joint.track = Track(_HISTORY)
                for sample in samples:
                    joint.track.append(*sample)

    def between(self, a: str, b: str, stamp: int) -> Floats:
        """a_T_b at `stamp`, once every joint that moves has been heard of that late."""
        for joint in (path := self._joints(frame_name(a), frame_name(b))):
            latest = joint.track.stamps[-1]
            silence = _SILENCE if len(joint.track.stamps) > 1 else _SILENCE_AFTER_ONE
            if joint.moving and stamp > latest and self.now <= latest + silence:
                raise NotYet(f"a transform of {joint.child!r} with a stamp as late as its own")
        return _along(path, frame_name(a), stamp)

    def first_moving(self, a: str, b: str) -> tuple[str, str]:
        """The frames on either side of the first joint that moves, on the way from `a` to `b`."""
        near = frame_name(a)
        for joint in self._joints(near, frame_name(b)):
            far = joint.child if joint.parent == near else joint.parent
            if joint.moving:
                return near, far
            near = far
        raise NotYet(f"a transform between {a!r} and {b!r} that moves")

    def fixed_to(self, frame: str) -> dict[str, Floats]:
        """frame_T_other for itself and every frame that only fixed joints lead to."""
        if (frame := frame_name(frame)) not in self._fixed:
            joints = [*self._configured, *(j for j in self._heard.values() if not j.moving)]
            paths = _paths_from(joints, frame).items()
            self._fixed[frame] = {other: _along(path, frame, 0) for other, path in paths}
        return self._fixed[frame]

    def _joints(self, a: str, b: str) -> list[_Joint]:
        if (a, b) not in self._paths:
            path = _paths_from(self._configured, a).get(b)
            path = path or _paths_from([*self._configured, *self._heard.values()], a).get(b)
            if path is None:
                raise NotYet(f"a transform between {a!r} and {b!r}, from tf or the setting mounts")
            self._paths[a, b] = path
        return self._paths[a, b]


def frame_name(frame: str) -> str:
    """Without the leading slash that ROS 1 allowed."""
    return frame.lstrip("/")


def _along(path: list[_Joint], start: str, stamp: int) -> Floats:
    start_T_frame, frame = np.eye(4), start
    for joint in path:
        pose = joint.track.at(stamp)
        downward = joint.parent == frame
        start_T_frame = start_T_frame @ (pose if downward else inverse(pose))
        frame = joint.child if downward else joint.parent
    return start_T_frame


def _paths_from(joints: list[_Joint], start: str) -> dict[str, list[_Joint]]:
    """The fewest joints from `start` to each frame, preferring those listed first."""
    neighbours: dict[str, list[tuple[str, _Joint]]] = {}
    for joint in joints:
        neighbours.setdefault(joint.parent, []).append((joint.child, joint))
        neighbours.setdefault(joint.child, []).append((joint.parent, joint))
    paths: dict[str, list[_Joint]] = {start: []}
    frontier = deque([start])
    while frontier:
        frame = frontier.popleft()
        for other, joint in neighbours.get(frame, []):
            if other not in paths:
                paths[other] = [*paths[frame], joint]
                frontier.append(other)
    return paths
