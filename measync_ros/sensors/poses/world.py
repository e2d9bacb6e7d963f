"""The frame that an absolute pose is given in."""

from collections.abc import Callable

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.errors import InputError
from measync_ros.sensors.common.fields import SECOND
from measync_ros.sensors.common.mounts import Mounts, frame_name
from measync_ros.sensors.common.waiting import NotYet
from measync_ros.sensors.odometry.keyframes import Keyframe
from measync_ros.settings.inputs import InputSettings

_TF_PATIENCE = SECOND  # of odometry, for /tf_static to arrive before a frame counts as unknown


class World:
    """`map_frame` is the world. So is the first other frame, if nothing relates the two."""

    def __init__(self, settings: InputSettings, mounts: Mounts, warn: Callable[[str], None]):
        self._mounts, self._warn = mounts, warn
        self._map_frame = frame_name(settings.map_frame)
        self._name: str | None = None  # the frame that has been taken as the world
        self._first_stamp: int | None = None

    def world_T_frame(self, frame: str, base_frame: str, keyframe: Keyframe) -> Floats:
        """Only fixed transforms count: the way through the odometry is this node's own result."""
        frame, odom_frame = frame_name(frame) or self._map_frame, frame_name(keyframe.odom_frame)
        for world in filter(None, (self._map_frame, self._name)):
            if (pose := self._mounts.fixed_to(world).get(frame)) is not None:
                self._name = self._name or world
                return pose
        for moving in (odom_frame, base_frame):
            if moving and frame in self._mounts.fixed_to(moving):
                cause = "drifts with the odometry" if moving == odom_frame else "is on the robot"
                raise InputError(f"an absolute pose cannot be in {frame!r}, which {cause}")
        self._first_stamp = keyframe.stamp if self._first_stamp is None else self._first_stamp
        lack = f"a fixed transform between {self._name or self._map_frame!r} and {frame!r}"
        if abs(self._mounts.now - self._first_stamp) < _TF_PATIENCE:
            raise NotYet(lack)
        if self._name:
            raise InputError(f"its frame needs {lack}, from /tf_static or the setting mounts")
        self._name = frame
        self._warn(
            f"absolute poses in {frame!r} are taken to be in {self._map_frame!r}, without {lack}"
        )
        return np.eye(4)
