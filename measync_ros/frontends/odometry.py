"""Odometry becomes a chain of keyframes, to which observations attach by their stamps."""

import math
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.errors import InputError
from measync_ros.frontends.covariance import turned
from measync_ros.frontends.drafts import Candidate, Draft
from measync_ros.frontends.fields import SECOND, Pose, seconds
from measync_ros.frontends.track import Track
from measync_ros.frontends.waiting import NotYet
from measync_ros.graph.edges import Kind
from measync_ros.lie.matrices import inverse, matrix_of, pose_of
from measync_ros.settings.inputs import InputSettings

_HISTORY = 30_000  # odometry messages that a late observation can reach back: 10 min at 50 Hz
_IDLE_DRIFT = 0.002  # m of motion that a second counts as, since odometry drifts even at rest
_LEAST_MOTION = 1e-4  # m; keeps the covariance of a zero-length step invertible


@dataclass(frozen=True)
class Keyframe:
    """A frame of the graph that stands for the robot at one odometry message."""

    frame: int
    stamp: int  # ns
    odom_T_body: Floats  # x y z qx qy qz qw
    odom_frame: str


@dataclass(frozen=True)
class Motion:
    """The odometry from a keyframe to a later moment."""

    keyframe: Keyframe
    stamp: int  # ns
    keyframe_T_body: Floats  # (4, 4)
    covariance: Floats  # (6, 6), in the body's axes

    def draft(self, topic: str, frame: int, kind: Kind = Kind.ODOMETRY) -> Draft:
        """The edge that makes the moment a frame."""
        covariance = turned(self.covariance, self.keyframe_T_body[:3, :3])
        step = Candidate(self.keyframe.frame, frame, pose_of(self.keyframe_T_body), covariance)
        return Draft(topic, self.stamp, kind, [step])


class Chain:
    """The keyframes of one unbroken run of odometry."""

    def __init__(self, settings: InputSettings, ids: Iterator[int], odom_frame: str) -> None:
        self._settings, self._ids = settings, ids
        self.odom_frame = odom_frame
        self.track = Track(_HISTORY)
        self.keyframes: list[Keyframe] = []

    def push(self, stamp: int, odom_T_body: Pose) -> None:
        """Take the next pose, and make it a keyframe if one is due."""
        self.track.append(stamp, odom_T_body)
        if not self.keyframes or self._is_due(self.keyframes[-1], stamp, odom_T_body):
            self.close()

    def close(self) -> None:
        """Make the latest pose a keyframe, unless it is one."""
        stamp, pose = self.track.stamps[-1], np.array(self.track.poses[-1])
        if not self.keyframes or self.keyframes[-1].stamp < stamp:
            self.keyframes.append(Keyframe(next(self._ids), stamp, pose, self.odom_frame))

    def motion_to(self, stamp: int) -> Motion:
        """From the last keyframe at or before `stamp`."""
        if stamp > self.track.stamps[-1]:
            raise NotYet("odometry with stamps as late as its own")
        if stamp < self.track.stamps[0]:
            raise InputError(f"the odometry at hand begins at {seconds(self.track.stamps[0])}")
        before = bisect_right(self.keyframes, stamp, key=lambda keyframe: keyframe.stamp) - 1
        return self.motion_from(self.keyframes[before], stamp)

    def motion_from(self, keyframe: Keyframe, stamp: int) -> Motion:
        """Drift is a random walk: its variance grows with the motion, however that is cut up."""
        step = inverse(matrix_of(keyframe.odom_T_body)) @ self.track.at(stamp)
        distance, angle = separation(tuple(pose_of(step)), IDENTITY)
        motion = distance + angle + _IDLE_DRIFT * (stamp - keyframe.stamp) / SECOND + _LEAST_MOTION
        sigmas = self._settings.odometry_translation_sigma, self._settings.odometry_rotation_sigma
        return Motion(keyframe, stamp, step, np.diag(np.repeat(sigmas, 3) ** 2 * motion))

    def _is_due(self, last: Keyframe, stamp: int, pose: Pose) -> bool:
        distance, angle = separation(tuple(last.odom_T_body), pose)
        return (
            distance >= self._settings.keyframe_distance
            or angle >= self._settings.keyframe_angle
            or stamp - last.stamp >= self._settings.keyframe_interval * SECOND
        )


IDENTITY: Pose = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0)


def separation(a: Pose, b: Pose) -> tuple[float, float]:
    """The distance and the angle between two poses."""
    cosine = abs(sum(p * q for p, q in zip(a[3:], b[3:], strict=True)))
    return math.dist(a[:3], b[:3]), 2 * math.acos(min(cosine, 1.0))
