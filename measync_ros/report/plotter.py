"""Arrays, poses, clouds and the grid, in the form in which the page's scripts read them."""

import base64
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from measync_ros.arrays import Floats, Ids, Ints, spans
from measync_ros.estimates import Clouds
from measync_ros.graph.table import offsets_of
from measync_ros.report.geometry import places
from measync_ros.report.outcome import Outcome
from measync_ros.sensors.common.ids import LANDMARKS, describe
from measync_ros.sensors.scans.grid import Occupancy

_LONGEST_GRID = 4096  # cells along a side


def packed(values: ArrayLike, code: str) -> dict[str, str]:
    """A flat typed array for the page's scripts."""
    content = np.asarray(values).astype(f"<{code}").tobytes()
    return {"packed": code, "base64": base64.b64encode(content).decode()}


def names_of(frames: Ids) -> dict[int, str]:
    """By row, for the frames that have a name beside their id."""
    rows = np.flatnonzero(frames >= np.uint64(LANDMARKS))
    return dict(zip(rows.tolist(), map(describe, frames[rows].tolist()), strict=True))


class Plotter:
    """Points as float32, from a centre of the map's own, since UTM coordinates would not fit."""

    def __init__(self, outcome: Outcome) -> None:
        self._group = outcome.group
        self.centre = np.median(places(outcome.solution.poses, self._group), 0).round()

    def points(self, poses: Floats) -> dict[str, str]:
        return packed(places(poses, self._group) - self.centre, "f4")

    def turns(self, poses: Floats) -> dict[str, str]:
        """Quaternions, in 16 bits."""
        return packed((np.nan_to_num(poses[:, 3:]) * (2**15 - 1)).round(), "i2")

    def clouds(self, clouds: Clouds, rows: Ints, most_particles: int) -> dict[str, Any]:
        """The clouds of several particles, thinned evenly, but keeping the newest."""
        counts = np.diff(clouds.offsets)
        split = np.flatnonzero(counts > 1)
        stride = max(1, math.ceil(counts[split].sum() / most_particles))
        shown = split[::-stride][::-1]
        particles = spans(clouds.offsets[shown], clouds.offsets[shown + 1])
        return {
            "count": len(split),
            "frames": packed(rows[shown], "i4"),
            "offsets": packed(offsets_of(counts[shown]), "i4"),
            "weights": packed(clouds.weights[particles], "f4"),
            "points": self.points(clouds.poses[particles]),
            "turns": self.turns(clouds.poses[particles]),
        }

    def grid(self, grid: Occupancy) -> dict[str, Any]:
        """Runs of equal cells, from the top left. Where cells are merged, a wall wins."""
        merged = math.ceil(max(grid.cells.shape) / _LONGEST_GRID)
        cells = grid.cells
        for axis in (0, 1):
            cells = np.maximum.reduceat(cells, np.arange(0, cells.shape[axis], merged), axis)
        flat = cells[::-1].ravel()
        starts = np.flatnonzero(np.r_[True, flat[1:] != flat[:-1]])
        low = np.array([*grid.corner, 0]) - self.centre
        high = low + np.array([*cells.shape[::-1], 0]) * merged * grid.resolution
        return {
            "size": cells.shape[::-1],
            "corners": packed([low, high], "f4"),
            "starts": packed(starts, "i4"),
            "kinds": packed(np.sign(flat[starts]) + 1, "u1"),  # unknown, free, occupied
        }
