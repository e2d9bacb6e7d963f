"""The coarse half of a match: the score of every pose in a window (Olson 2009), and its peaks."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from measync_ros.arrays import Floats, Ints
from measync_ros.compiled import kernel
from measync_ros.sensors.scans.surfaces import thinned

CELL = 0.2  # m; refinement finds its way from half of that
TURN = 0.03  # rad between headings: one cell at 7 m
STEP = np.array([CELL, CELL, TURN])

_BLUR = 0.17  # m: the deviation of the bell around each point, which covers a step's rounding
FACINGS = 8  # a point scores only on a surface that faces about its own way
_RANGE = 20.0  # m; a point farther off jumps several cells from one heading to the next
_MOST_POINTS = 250  # so that a sum of bytes fits 16 bits
FULL = 255

Bytes = NDArray[np.uint8]


@dataclass(frozen=True)
class SearchWindow:
    """A box of poses."""

    centre: Floats  # x y θ
    reach: Floats  # to either side

    def steps(self, scale: int = 1) -> Ints:
        """To either side, for a field of that scale."""
        reach = np.minimum(self.reach, [np.inf, np.inf, np.pi])
        return np.ceil(reach / (STEP * scale)).astype(np.int64)


def sample_of(surface: Floats, scale: int = 1) -> Floats:
    """The few points that stand for a surface in a search."""
    sample = thinned(surface[np.hypot(surface[:, 0], surface[:, 1]) < _RANGE], CELL * scale)
    most = _MOST_POINTS // scale**2
    return sample[np.arange(most) * len(sample) // most] if len(sample) > most else sample


class Field:
    """How near each cell is to a surface, for each way that it may face.

    Cells and turns are `scale` times as large. Inside, it is the world that shrinks.
    """

    def __init__(self, surface: Floats, scale: int = 1) -> None:
        self.scale = scale
        self.resident: Any = None  # a device, and the cells there
        near = surface[np.abs(surface[:, :2]).max(1) < 1.5 * _RANGE]
        near = thinned(near / [scale, scale, 1, 1, 1], CELL / 2)
        self.corner = near[:, :2].min(0, initial=0.0) - 3 * CELL
        columns, rows = (near[:, :2].max(0, initial=0.0) - self.corner) // CELL + 4
        self.cells = np.zeros((FACINGS, int(rows), int(columns)), np.uint8)
        _draw(self.cells, self.corner, near)


class Volume:
    """The poses of a window on a field, by heading, row and column."""

    def __init__(self, field: Field, window: SearchWindow) -> None:
        half = window.steps(field.scale)
        self.field, self.step, self.shape = field, STEP * field.scale, (2 * half + 1)[::-1]
        self._first = window.centre - half * self.step
        self.start = self._first / [field.scale, field.scale, 1] - [*field.corner, 0.0]

    def poses(self, steps: Ints) -> Floats:
        return self._first + steps[:, ::-1] * self.step

    def peaks(self, sample: Floats, least: float) -> tuple[Floats, Floats]:
        """The local maxima from `least` up, best first: their poses, and scores of up to 1."""
        scale, sums = self.field.scale, np.zeros(self.shape, np.uint16)
        _score(sums, self.field.cells, sample / [scale, scale, 1, 1, 1], self.start, self.step[2])
        full = FULL * max(len(sample), 1)
        found = np.flatnonzero(_maxima(sums, max(least * full, 1.0)))
        scores = sums.ravel()[found] / full
        order = np.argsort(-scores, kind="stable")
        steps = np.column_stack(np.unravel_index(found[order], sums.shape))
        return self.poses(steps), scores[order]


@kernel
def _draw(cells: Bytes, corner: Floats, surface: Floats) -> None:
    for i in range(len(surface)):
        x, y = (surface[i, 0] - corner[0]) / CELL, (surface[i, 1] - corner[1]) / CELL
        facing = math.atan2(surface[i, 3], surface[i, 2]) * FACINGS / (2 * math.pi)
        spread = 1.0 if surface[i, 4] else 1.5
        first, last = math.ceil(facing - spread), math.floor(facing + spread)
        for row in range(int(y) - 2, int(y) + 3):
            for column in range(int(x) - 2, int(x) + 3):
                square = ((column + 0.5 - x) ** 2 + (row + 0.5 - y) ** 2) * (CELL / _BLUR) ** 2
                value = int(FULL * max(0.0, 1 - square / 8) ** 4)  # close to exp(−square / 2)
                for k in range(first, last + 1):
                    cells[k % FACINGS, row, column] = max(cells[k % FACINGS, row, column], value)


@kernel
def _score(
    volume: NDArray[np.uint16], cells: Bytes, sample: Floats, first: Floats, turn: float
) -> None:
    """Each point adds a patch of the field to each heading's plane, a vectorised row at a time."""
    headings, rows, columns = volume.shape
    for i in range(len(sample)):
        own_facing = math.atan2(sample[i, 3], sample[i, 2])
        c, s = math.cos(first[2]), math.sin(first[2])
        for heading in range(headings):
            x = math.floor((first[0] + c * sample[i, 0] - s * sample[i, 1]) / CELL)
            y = math.floor((first[1] + s * sample[i, 0] + c * sample[i, 1]) / CELL)
            c, s = c * math.cos(turn) - s * math.sin(turn), s * math.cos(turn) + c * math.sin(turn)
            facing = (own_facing + first[2] + heading * turn) * FACINGS / (2 * math.pi)
            k = math.floor(facing + 0.5) % FACINGS
            left, right = max(0, -x), min(columns, cells.shape[2] - x)
            for row in range(max(0, -y), min(rows, cells.shape[1] - y)):
                for column in range(left, right):  # unsigned, or numba would allow for wrapping
                    volume[heading, row, np.uint64(column)] += cells[
                        k, y + row, np.uint64(x + column)
                    ]


@kernel
def _maxima(volume: NDArray[np.uint16], least: float) -> NDArray[np.bool_]:
    headings, rows, columns = volume.shape
    found = np.zeros(volume.shape, np.bool_)
    for heading in range(headings):
        for row in range(rows):
            for column in range(columns):
                if volume[heading, row, column] >= least:
                    found[heading, row, column] = _is_top(volume, heading, row, column)
    return found


@kernel
def _is_top(volume: NDArray[np.uint16], heading: int, row: int, column: int) -> bool:
    for h in range(max(heading - 1, 0), min(heading + 2, volume.shape[0])):
        for r in range(max(row - 1, 0), min(row + 2, volume.shape[1])):
            for c in range(max(column - 1, 0), min(column + 2, volume.shape[2])):
                if volume[h, r, c] > volume[heading, row, column]:
                    return False
    return True
