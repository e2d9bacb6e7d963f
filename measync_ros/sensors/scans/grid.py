"""The occupancy grid: the keyscans, drawn at the likeliest solution."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from measync_ros.arrays import Floats, Ints
from measync_ros.compiled import kernel
from measync_ros.estimates import Solution
from measync_ros.lie.planar import between, flattened, moved
from measync_ros.sensors.scans.keyscans import Keyscan

FREE, OCCUPIED, UNKNOWN = 0, 100, -1

_RANGE = 25.0  # m; a longer beam is cut off, since a small error of heading would smear its end
MOST_CELLS = 60_000_000  # 240 MB of counts; a larger map gets coarser cells
_MARGIN = 5.0  # m by which the grid outgrows its need, so that it seldom has to
_LEVER = 8.0  # m: a scan is drawn anew once a point this far off has moved by half a cell
_PASSES_PER_HIT = 3  # at most, in an occupied cell. Walls get grazed; people get passed far more.

Counts = NDArray[np.uint16]


@dataclass(frozen=True)
class Occupancy:
    """As in `nav_msgs/OccupancyGrid`: rows go up along y, and columns along x."""

    resolution: float  # m
    corner: tuple[float, float]  # the outer corner of the first cell
    cells: NDArray[np.int8]  # (rows, columns): FREE, OCCUPIED or UNKNOWN


@dataclass(frozen=True)
class _Drawn:
    pose: Floats
    box: Ints  # (2, 2): its first cell and the one past its last, counted from the map's origin


class Grid:
    """For each cell, how many scans hit it and how many passed through."""

    def __init__(self, resolution: float) -> None:
        self._resolution = resolution
        self._drawn: dict[Keyscan, _Drawn] = {}
        self._first = np.zeros(2, np.int64)  # the cell at which the counts begin
        self._counts: Counts = np.zeros((0, 0, 2), np.uint16)

    def follow(self, scans: Sequence[Keyscan], solution: Solution) -> bool:
        """Draw the scans that are new or have moved, and say if there were any.

        Only the part that is joined to the origin is drawn.
        """
        joined = solution.anchors == solution.anchors[:1]
        frames, planar = solution.frames[joined].tolist(), flattened(solution.poses[joined])
        by_frame = dict(zip(frames, planar, strict=True))
        poses = {scan: by_frame[scan.frame] for scan in scans if scan.frame in by_frame}
        stale = self._stale(poses)
        for scan in stale:
            self._count(scan, self._drawn.pop(scan), -1)
        fresh = {scan: pose for scan, pose in poses.items() if scan not in self._drawn}
        boxed = {scan: _Drawn(pose, self._box(scan, pose)) for scan, pose in fresh.items()}
        if boxed and not self._make_room([*self._drawn.values(), *boxed.values()]):
            self._resolution *= 2
            self._drawn, self._counts = {}, np.zeros((0, 0, 2), np.uint16)
            return self.follow(scans, solution)
        for scan, drawn in boxed.items():
            self._count(scan, drawn, 1)
        self._drawn |= boxed
        return bool(stale or boxed)

    def occupancy(self) -> Occupancy | None:
        """None while nothing is drawn."""
        if not self._drawn:
            return None
        box = _around(list(self._drawn.values()))
        (left, bottom), (right, top) = box - self._first
        cells = np.empty((top - bottom, right - left), np.int8)
        _judge(self._counts, left, bottom, cells)
        x, y = (box[0] * self._resolution).tolist()
        return Occupancy(self._resolution, (x, y), cells)

    def _stale(self, poses: dict[Keyscan, Floats]) -> list[Keyscan]:
        if not self._drawn:
            return []
        then = np.array([drawn.pose for drawn in self._drawn.values()])
        now = np.array([poses.get(scan, [np.nan] * 3) for scan in self._drawn])
        x, y, turn = between(then, now).T
        stays = np.hypot(x, y) + _LEVER * np.abs(turn) < self._resolution / 2
        return [scan for scan, stay in zip(self._drawn, stays, strict=True) if not stay]

    def _beams(self, scan: Keyscan, pose: Floats) -> Floats:
        """Rows of start, end and whether that is a hit, in cells from the map's origin."""
        beams = []
        for fan in scan.fans():
            rays = fan.points - fan.origin
            lengths = np.hypot(rays[:, :1], rays[:, 1:])
            ends = moved(pose, fan.origin + rays * (_RANGE / lengths.clip(_RANGE)))
            starts = np.broadcast_to(moved(pose, fan.origin), ends.shape)
            beams.append(np.hstack((starts, ends, lengths <= _RANGE)))
        return np.concatenate(beams) / [*[self._resolution] * 4, 1]

    def _box(self, scan: Keyscan, pose: Floats) -> Ints:
        points = np.vstack(
            (self._beams(scan, pose)[:, :4].reshape(-1, 2), pose[:2] / self._resolution)
        )
        return np.floor([points.min(0) - 1, points.max(0) + 2]).astype(np.int64)

    def _make_room(self, drawn: Sequence[_Drawn]) -> bool:
        """Unless that takes too many cells."""
        box, size = _around(drawn), np.array(self._counts.shape[1::-1])
        if (box[0] >= self._first).all() and (box[1] <= self._first + size).all():
            return True
        margin = math.ceil(_MARGIN / self._resolution)
        first, (columns, rows) = box[0] - margin, (box[1] - box[0] + 2 * margin).tolist()
        if rows * columns > MOST_CELLS:
            return False
        counts = np.zeros((rows, columns, 2), np.uint16)
        if self._drawn:
            kept = _around(list(self._drawn.values()))
            counts[_slices(kept - first)] = self._counts[_slices(kept - self._first)]
        self._first, self._counts = first, counts
        return True

    def _count(self, scan: Keyscan, drawn: _Drawn, change: int) -> None:
        beams = self._beams(scan, drawn.pose) - [*drawn.box[0], *drawn.box[0], 0]
        columns, rows = drawn.box[1] - drawn.box[0]
        left, bottom = drawn.box[0] - self._first
        _cast(self._counts, left, bottom, beams, np.zeros((rows, columns), np.bool_), change)


def occupancy_of(
    scans: Sequence[Keyscan], solution: Solution, resolution: float
) -> Occupancy | None:
    """Drawn afresh."""
    grid = Grid(resolution)
    grid.follow(scans, solution)
    return grid.occupancy()


def coarsening(grid: Occupancy, asked: float) -> str:
    """Why its cells are larger than those asked for."""
    height, width = np.array(grid.cells.shape) * grid.resolution
    return (
        f"the grid has cells of {grid.resolution:g} m, not the map_resolution of {asked:g} m: it "
        f"spans {width:.0f} by {height:.0f} m, and may have {MOST_CELLS:,} cells. If the site is "
        "smaller than that, a pose or a fix is far off"
    )


def _around(drawn: Sequence[_Drawn]) -> Ints:
    boxes = np.array([one.box for one in drawn])
    return np.array([boxes[:, 0].min(0), boxes[:, 1].max(0)])


def _slices(box: Ints) -> tuple[slice, slice]:
    return slice(box[0, 1], box[1, 1]), slice(box[0, 0], box[1, 0])


@kernel
def _cast(
    counts: Counts, left: int, bottom: int, beams: Floats, done: NDArray[np.bool_], change: int
) -> None:
    """A scan counts once in a cell, and as a hit if any of its beams ends there."""
    for k in range(len(beams)):
        column, row = int(beams[k, 2]), int(beams[k, 3])
        if beams[k, 4] and not done[row, column]:
            done[row, column] = True
            counts[bottom + row, left + column, 0] += change
    for k in range(len(beams)):
        dx, dy = beams[k, 2] - beams[k, 0], beams[k, 3] - beams[k, 1]
        steps = math.ceil(max(abs(dx), abs(dy)))
        for step in range(steps - 1):  # the last cell but one is within the range's noise
            column, row = int(beams[k, 0] + dx * step / steps), int(beams[k, 1] + dy * step / steps)
            if not done[row, column]:
                done[row, column] = True
                counts[bottom + row, left + column, 1] += change


@kernel
def _judge(counts: Counts, left: int, bottom: int, cells: NDArray[np.int8]) -> None:
    for row in range(cells.shape[0]):
        for column in range(cells.shape[1]):
            hits = counts[bottom + row, left + column, 0]
            passes = counts[bottom + row, left + column, 1]
            if hits and passes <= _PASSES_PER_HIT * hits:
                cells[row, column] = OCCUPIED
            else:
                cells[row, column] = FREE if passes else UNKNOWN
