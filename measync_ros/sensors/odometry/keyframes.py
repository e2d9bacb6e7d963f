"""Odometry becomes a chain of keyframes, to which observations attach by their stamps."""

import math
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.errors import InputError
from measync_ros.graph.edges import Kind
from measync_ros.lie.matrices import adjoint, carried, matrix_of, pose_of
from measync_ros.sensors.common.covariance import turned
from measync_ros.sensors.common.drafts import Candidate, Draft
from measync_ros.sensors.common.fields import SECOND, Pose, seconds
from measync_ros.sensors.common.track import Track
from measync_ros.sensors.common.waiting import NotYet, Useless
from measync_ros.sensors.odometry.calibration import Calibration
from measync_ros.sensors.odometry.factors import Factors
from measync_ros.sensors.odometry.losses import blind_step
from measync_ros.settings.inputs import InputSettings

_HISTORY = 30_000  # odometry messages that a late observation can reach back: 10 min at 50 Hz
_IDLE_DRIFT = 0.002  # m of motion that a second counts as, since odometry drifts even at rest
_STIRRED = 0.1  # of a keyframe's distance and angle; within it a lifelong robot stands
_LEAST_MOTION = 1e-4  # m; keeps the covariance of a zero-length step invertible


@dataclass(frozen=True)
class Reckoning:
    """The robot by its corrected odometry alone."""

    run: int  # the first keyframe, at which the run's coordinates are the odometry's
    run_T_body: Floats  # (4, 4)
    drift: Floats  # (6, 6), about the run's origin: that between two moments is the difference

    def after(self, step: Floats, covariance: Floats) -> "Reckoning":
        """With the step's covariance in the axes of its end."""
        pose = self.run_T_body @ step
        lever = adjoint(pose)
        return Reckoning(self.run, pose, self.drift + lever @ covariance @ lever.T)


_NO_RECKONING, _AS_REPORTED = Reckoning(0, np.eye(4), np.zeros((6, 6))), Factors()


@dataclass(frozen=True)
class Keyframe:
    """A frame of the graph that stands for the robot at one odometry message."""

    frame: int
    stamp: int  # ns
    odom_T_body: Floats  # x y z qx qy qz qw
    odom_frame: str
    after_loss: bool = False  # the odometry was lost since the keyframe before
    factors: Factors = _AS_REPORTED  # for the motion up to the next keyframe
    reckoning: Reckoning = _NO_RECKONING
    turn_doubt: float = 0.0  # the share by which the turn up to the next keyframe may be off


@dataclass(frozen=True)
class Motion:
    """The odometry from a keyframe to a later moment."""

    keyframe: Keyframe
    stamp: int  # ns
    keyframe_T_body: Floats  # (4, 4)
    covariance: Floats  # (6, 6), in the body's axes

    @property
    def reckoning(self) -> Reckoning:
        """At that moment."""
        return self.keyframe.reckoning.after(self.keyframe_T_body, self.covariance)

    def draft(self, topic: str, frame: int, kind: Kind = Kind.ODOMETRY) -> Draft:
        """The edge that makes the moment a frame."""
        covariance = turned(self.covariance, self.keyframe_T_body[:3, :3])
        step = Candidate(self.keyframe.frame, frame, pose_of(self.keyframe_T_body), covariance)
        return Draft(topic, self.stamp, kind, [step])


class Chain:
    """The keyframes of one run of odometry. `track` has the poses as they were reported."""

    def __init__(
        self, settings: InputSettings, ids: Iterator[int], odom_frame: str, calibration: Calibration
    ) -> None:
        self._settings, self._ids, self._calibration = settings, ids, calibration
        self.odom_frame = odom_frame
        self.track = Track(_HISTORY)
        self.keyframes: list[Keyframe] = []
        self.lost_until: int | None = None  # the stamp of the latest message, if it had no pose

    def push(self, stamp: int, odom_T_body: Pose) -> None:
        """Take the next pose, and make it a keyframe if one is due."""
        self.track.append(stamp, odom_T_body)
        if not self.keyframes or self.lost_until is not None:
            self._calibration.restart(self.track, stamp)
            self.close()
        elif self._is_due(self.keyframes[-1], stamp, odom_T_body):
            self.close()
        self.lost_until = None

    def close(self) -> None:
        """Make the latest pose a keyframe, unless it is one."""
        stamp, pose = self.track.stamps[-1], np.array(self.track.poses[-1])
        if self.keyframes and self.keyframes[-1].stamp >= stamp:
            return
        frame, blind = next(self._ids), self.lost_until is not None
        reckoning = Reckoning(frame, matrix_of(pose), np.zeros((6, 6)))
        if self.keyframes:
            last = self.keyframes[-1]
            reckoning = last.reckoning.after(*self._leg(last, stamp, blind))
        factors, doubt = self._calibration.factors, self._calibration.turn_doubt
        keyframe = Keyframe(frame, stamp, pose, self.odom_frame, blind, factors, reckoning, doubt)
        self.keyframes.append(keyframe)

    def forget(self) -> None:
        """Drop the keyframes that no observation can reach any more."""
        del self.keyframes[: max(self._first_after(self.track.stamps[0]) - 1, 0)]

    def motion_to(self, stamp: int) -> Motion:
        """From the last keyframe at or before `stamp`."""
        return self.motion_from(self.keyframe_before(stamp), stamp)

    def keyframe_before(self, stamp: int) -> Keyframe:
        """Or at `stamp`. Raises unless the odometry has a pose for that moment."""
        if stamp > self.track.stamps[-1]:
            if stamp <= (self.lost_until or 0):
                raise Useless
            raise NotYet("odometry with stamps as late as its own")
        if stamp < self.track.stamps[0]:
            raise InputError(f"the odometry at hand begins at {seconds(self.track.stamps[0])}")
        after = self._first_after(stamp)
        before = self.keyframes[after - 1]
        if before.stamp < stamp and any(k.after_loss for k in self.keyframes[after : after + 1]):
            raise Useless
        return before

    def motion_from(self, keyframe: Keyframe, stamp: int) -> Motion:
        """By way of the keyframes between."""
        later = self.keyframes[self._first_after(keyframe.stamp) : self._first_after(stamp)]
        starts = [keyframe, *later]
        legs = [self._leg(a, b.stamp, b.after_loss) for a, b in pairwise(starts)]
        if not legs or starts[-1].stamp < stamp:
            legs.append(self._leg(starts[-1], stamp, False))
        step, covariance = legs[0]
        for leg, noise in legs[1:]:
            step, covariance = step @ leg, carried(covariance, leg) + noise
        return Motion(keyframe, stamp, step, covariance)

    def _first_after(self, stamp: int) -> int:
        return bisect_right(self.keyframes, stamp, key=lambda keyframe: keyframe.stamp)

    def _leg(self, start: Keyframe, stamp: int, blind: bool) -> tuple[Floats, Floats]:
        """Drift is a random walk: its variance grows with the motion, however that is cut up."""
        odom_T_start = matrix_of(start.odom_T_body)
        step = start.factors.step(odom_T_start, self.track.at(stamp))
        if blind:
            last_second = (odom_T_start - self.track.at(start.stamp - SECOND))[:3, 3]
            return blind_step(step, stamp - start.stamp, float(np.linalg.norm(last_second)))
        distance, angle = separation(tuple(pose_of(step)), IDENTITY)
        motion = distance + angle + _IDLE_DRIFT * (stamp - start.stamp) / SECOND + _LEAST_MOTION
        sigmas = self._settings.odometry_translation_sigma, self._settings.odometry_rotation_sigma
        up = np.r_[0, 0, 0, odom_T_start[2, :3]]  # the odometry's z, in the body's axes
        unsure = np.outer(up, up) * (start.turn_doubt * start.factors.turn * angle) ** 2
        return step, np.diag(np.repeat(sigmas, 3) ** 2 * motion) + unsure

    def _is_due(self, last: Keyframe, stamp: int, pose: Pose) -> bool:
        distance, angle = separation(tuple(last.odom_T_body), pose)
        overdue = stamp - last.stamp >= self._settings.keyframe_interval * SECOND
        share = 1.0 if not overdue else _STIRRED if self._settings.graph_is_bounded else 0.0
        return (
            distance >= share * self._settings.keyframe_distance
            or angle >= share * self._settings.keyframe_angle
        )


IDENTITY: Pose = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0)


def separation(a: Pose, b: Pose) -> tuple[float, float]:
    """The distance and the angle between two poses."""
    cosine = abs(sum(p * q for p, q in zip(a[3:], b[3:], strict=True)))
    return math.dist(a[:3], b[:3]), 2 * math.acos(min(cosine, 1.0))
