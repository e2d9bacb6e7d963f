"""Where the robot was between its frames."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np

from measync_ros.arrays import Floats, Ids, Ints
from measync_ros.lie.matrices import matrix_of, pose_of
from measync_ros.sensors.common.fields import Pose
from measync_ros.sensors.odometry.keyframes import IDENTITY, Chain, Keyframe


@dataclass(frozen=True)
class Placements:
    """Moments of the robot, each fixed to a frame, so that they follow the solution."""

    stamps: Ints  # (moments,), ns
    frames: Ids  # (moments,)
    frame_T_body: Floats  # (moments, 7)

    @staticmethod
    def of_frames(stamps: Mapping[int, int]) -> Placements:
        """The robot's frames themselves, from their stamps."""
        times, frames = np.array(list(stamps.values()), np.int64), np.array(list(stamps), np.uint64)
        return Placements(times, frames, np.tile(IDENTITY, (len(frames), 1)))


@dataclass
class _Run:
    keyframes: list[Keyframe]  # the chain's own list, which goes on growing
    stamps: list[int] = field(default_factory=list)
    poses: list[Pose] = field(default_factory=list)


class Trail:
    """Every odometry pose, or every scan's. It grows with time, so only a replay keeps one."""

    def __init__(self) -> None:
        self._runs: list[_Run] = []
        self._scans: list[tuple[int, int, Pose]] = []

    def place(self, stamp: int, frame: int, frame_T_body: Pose) -> None:
        """Take the robot's pose at a scan. With any of these, the odometry's are left out."""
        if not self._scans or self._scans[-1][0] != stamp:
            self._scans.append((stamp, frame, frame_T_body))

    def follow(self, chain: Chain) -> None:
        """Take the poses that `chain` has gained since the last call."""
        if not self._runs or self._runs[-1].keyframes is not chain.keyframes:
            self._runs.append(_Run(chain.keyframes))
        run, track = self._runs[-1], chain.track
        start = len(track.stamps)
        while start and (not run.stamps or track.stamps[start - 1] > run.stamps[-1]):
            start -= 1
        run.stamps += track.stamps[start:]
        run.poses += track.poses[start:]

    def placements(self) -> Placements | None:
        """Each pose from the last keyframe at or before it. None without odometry."""
        if self._scans:
            times, ids, offsets = zip(*self._scans, strict=True)
            return Placements(np.array(times), np.array(ids, np.uint64), np.array(offsets))
        stamps: list[int] = []
        poses: list[Pose] = []
        bases: list[Keyframe] = []
        for run in self._runs:
            after = np.searchsorted([key.stamp for key in run.keyframes], run.stamps, "right")
            stamps += run.stamps
            poses += run.poses
            bases += [run.keyframes[max(k - 1, 0)] for k in after.tolist()]
        if not stamps:
            return None
        starts, ends = matrix_of([key.odom_T_body for key in bases]), matrix_of(poses)
        steps, first = np.empty_like(ends), 0
        for factors, alike in groupby(key.factors for key in bases):
            rows = slice(first, first := first + len(list(alike)))
            steps[rows] = factors.step(starts[rows], ends[rows])
        frames = np.array([key.frame for key in bases], np.uint64)
        return Placements(np.array(stamps, np.int64), frames, pose_of(steps))
