"""Where sensors sit on the robot, from the settings and from tf."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.frontends.fields import Message, sound_pose, stamp_of
from measync_ros.frontends.track import Track
from measync_ros.frontends.waiting import NotYet
from measync_ros.lie.matrices import inverse
from measync_ros.settings.inputs import InputSettings, Mount

_HISTORY = 2000  # transforms of a moving joint: 20 s at 100 Hz


@dataclass(frozen=True)
class _Joint:
    parent: str
    child: str
    track: Track


class Mounts:
    """A tf tree. Between two frames, the settings' transform wins over tf's."""

    def __init__(self, settings: InputSettings) -> None:
        self._configured = []
        for mount in map(Mount.parse, settings.mounts):
            joint = _Joint(_name(mount.parent), _name(mount.child), Track(1))
            joint.track.append(0, mount.pose)
            self._configured.append(joint)
        self._heard: dict[str, _Joint] = {}  # by child, since tf gives each frame one parent

    def hear(self, transforms: Message, static: bool) -> None:
        """Take in a `TFMessage`."""
        poses = [
            sound_pose(stamped.transform.translation, stamped.transform.rotation)
            for stamped in transforms.transforms
        ]
        for stamped, pose in zip(transforms.transforms, poses, strict=True):
            parent, child = _name(stamped.header.frame_id), _name(stamped.child_frame_id)
            stamp, joint = stamp_of(stamped.header), self._heard.get(child)
            if static or not joint or joint.parent != parent or stamp <= joint.track.stamps[-1]:
                joint = self._heard[child] = _Joint(parent, child, Track(_HISTORY))
            joint.track.append(stamp, pose)

    def between(self, a: str, b: str, stamp: int) -> Floats:
        """a_T_b at `stamp`."""
        a, b = _name(a), _name(b)
        if a == b:
            return np.eye(4)
        path = _path(self._configured, a, b)
        path = path or _path([*self._configured, *self._heard.values()], a, b)
        if not path:
            raise NotYet(f"a transform between {a!r} and {b!r}, from tf or the setting mounts")
        a_T_b, frame = np.eye(4), a
        for joint in path:
            pose = joint.track.at(stamp)
            downward = joint.parent == frame
            a_T_b = a_T_b @ (pose if downward else inverse(pose))
            frame = joint.child if downward else joint.parent
        return a_T_b


def _name(frame: str) -> str:
    return frame.lstrip("/")


def _path(joints: list[_Joint], start: str, goal: str) -> list[_Joint]:
    """The fewest joints from `start` to `goal`, preferring those listed first; or none."""
    neighbours: dict[str, list[tuple[str, _Joint]]] = {}
    for joint in joints:
        neighbours.setdefault(joint.parent, []).append((joint.child, joint))
        neighbours.setdefault(joint.child, []).append((joint.parent, joint))
    paths: dict[str, list[_Joint]] = {start: []}
    frontier = deque([start])
    while frontier and goal not in paths:
        frame = frontier.popleft()
        for other, joint in neighbours.get(frame, []):
            if other not in paths:
                paths[other] = [*paths[frame], joint]
                frontier.append(other)
    return paths.get(goal, [])
