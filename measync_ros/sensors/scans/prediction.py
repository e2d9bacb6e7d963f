"""The guess of the next step, for a lidar that has no odometry."""

import math
from dataclasses import replace

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.lie.planar import compose
from measync_ros.sensors.scans.sweeps import Sweep

_MEMORY = 10  # scans
_FIRST_SIZE = 0.5  # m plus rad: of a step, before any is known
_LEAST_SIGMA = 0.02  # m or rad: a robot that stands may start
_CHANGE = 0.5  # the share of a usual step by which the next differs from the last


class ConstantVelocity:
    """Scans are taken to come evenly: in time from a driver, or in distance from a thinned log."""

    def __init__(self) -> None:
        self._last = np.zeros(3)
        self._size = _FIRST_SIZE  # of a usual step
        self._drift = np.zeros(3)

    @property
    def step(self) -> Floats:
        """Straight on, since a turn is easily found and seldom lasts."""
        return self._last * [1, 1, 0]

    @property
    def sigmas(self) -> Floats:
        return np.full(3, _LEAST_SIGMA + _CHANGE * self._size)

    def observe(self, step: Floats) -> None:
        """Take the step that the match found."""
        self._drift += self.sigmas**2
        self._size += (math.hypot(step[0], step[1]) + abs(step[2]) - self._size) / _MEMORY
        self._last = step

    def take_drift(self) -> Floats:
        """The variances of the guesses since the last call, which is all that a corridor leaves."""
        drift, self._drift = self._drift, np.zeros(3)
        return drift

    def during(self, sweep: Sweep, stamp: int, interval: int, pose: Floats) -> Sweep:
        """The sweep of a robot at `pose` at `stamp`, which took `interval` for its last step."""
        before, lasting = np.clip(np.array([sweep.stamp - stamp, sweep.duration]) / interval, -1, 1)
        start = compose(pose, before * self._last)
        return replace(sweep, odom_T_body=start, motion=lasting * self._last)
