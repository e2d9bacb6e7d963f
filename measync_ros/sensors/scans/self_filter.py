"""Telling the robot's own posts, mast or load from its surroundings."""

import numpy as np
from scipy.ndimage import maximum_filter

from measync_ros.arrays import Bools, Ints
from measync_ros.sensors.scans.sweeps import Sweep

_REACH = 1.0  # m from the lidar, within which a return may be from the robot
_RING = 0.04  # m
_RINGS, _BEARINGS = round(_REACH / _RING), 360
_MEMORY = 200  # keyscans: 60 m, longer than a wall is followed at one distance to the centimetre


class SelfFilter:
    """What one lidar sees in the same spot most of the time, wherever the robot goes."""

    def __init__(self) -> None:
        self._hits = np.zeros((_BEARINGS, _RINGS + 1))  # the last ring is all that is farther
        self._scans = 0.0
        self._mask = np.zeros(self._hits.shape, bool)

    def learn(self, sweep: Sweep) -> None:
        """From a scan at a new pose."""
        hit = np.zeros(self._hits.shape, bool)
        hit[_cells(sweep)] = True
        hit[:, _RINGS] = False
        fading = 1 - 1 / _MEMORY
        self._hits = self._hits * fading + maximum_filter(hit, 3, mode=("wrap", "constant"))
        self._scans = self._scans * fading + 1
        self._mask = self._hits > 0.7 * self._scans
        self._mask[:, _RINGS] = False

    def hides(self, sweep: Sweep) -> Bools:
        """Which returns are from the robot."""
        return self._mask[_cells(sweep)]


def _cells(sweep: Sweep) -> tuple[Ints, Ints]:
    x, y = sweep.rays.T
    bearings = np.floor(np.arctan2(y, x) * _BEARINGS / (2 * np.pi)).astype(np.int64) % _BEARINGS
    return bearings, np.minimum(np.hypot(x, y) / _RING, _RINGS).astype(np.int64)
