"""Keyscans from an occupancy grid: what a lidar would see from all over its floor."""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import distance_transform_edt

from measync_ros.arrays import Floats
from measync_ros.compiled import kernel
from measync_ros.sensors.common.ids import KEYFRAMES
from measync_ros.sensors.scans.grid import FREE, OCCUPIED, UNKNOWN, Occupancy
from measync_ros.sensors.scans.keyscans import Fan, Keyscan

_SPACING = 1.5  # m: each square of this side has one viewpoint, at its most open spot
_TILE = 3  # squares along a run's side, so that its keyscans make one region
_CLEARANCE = 0.15  # m around a viewpoint, without which no robot could be there
_BEAMS, _RANGE = 720, 25.0  # m
_UNEXPLORED = 0.5  # m that a beam goes through unknown cells, which speckle any map, before it ends


def virtual_scans(grid: Occupancy) -> list[Keyscan]:
    """Their poses are in the map's coordinates."""
    size, frames, scans = grid.resolution, itertools.count(KEYFRAMES), list[Keyscan]()
    for tile in _viewpoints(grid):
        run = KEYFRAMES + len(scans)
        for cell in tile:
            points = _cast(grid.cells, cell[0], cell[1], _RANGE / size, _UNEXPLORED / size) * size
            pose = np.append(cell * size + grid.corner, 0.0)
            if len(points):
                scans.append(Keyscan.of(next(frames), run, pose, [Fan(np.zeros(2), points)]))
    return scans


def _viewpoints(grid: Occupancy) -> Iterator[list[Floats]]:
    """Those of each tile, as x and y in cells."""
    side, (rows, columns) = max(round(_SPACING / grid.resolution), 1), grid.cells.shape
    span = _TILE * side
    for bottom, left in itertools.product(range(0, rows, span), range(0, columns, span)):
        low, first = max(bottom - side, 0), max(left - side, 0)
        floor = grid.cells[low : bottom + span + side, first : left + span + side] == FREE
        if not floor.any():
            continue
        room = distance_transform_edt(np.pad(floor, 1))[
            1 + bottom - low : -1, 1 + left - first : -1
        ]
        tile = []
        for y, x in itertools.product(range(0, span, side), repeat=2):
            square = room[y : y + side, x : x + side]
            if square.max(initial=0) * grid.resolution >= _CLEARANCE:
                up, right = np.unravel_index(square.argmax(), square.shape)
                tile.append(np.array([left + x + right, bottom + y + up]) + 0.5)
        yield tile


@kernel
def _cast(cells: NDArray[np.int8], x: float, y: float, reach: float, unexplored: float) -> Floats:
    """The returns, in cells from the viewpoint. Noise thickens a wall, so they lie within it."""
    points, count, stride = np.empty((_BEAMS, 2)), 0, 0.25
    for beam in range(_BEAMS):
        dx, dy = math.cos(2 * math.pi * beam / _BEAMS), math.sin(2 * math.pi * beam / _BEAMS)
        distance = unknown = depth = 0.0
        while distance < reach and unknown < unexplored and depth < 2:
            column, row = math.floor(x + dx * distance), math.floor(y + dy * distance)
            if not (0 <= row < cells.shape[0] and 0 <= column < cells.shape[1]):
                break
            if cells[row, column] == OCCUPIED:
                depth += stride
            elif depth:
                break
            unknown += stride * (cells[row, column] == UNKNOWN)
            distance += stride
        if depth:
            middle = distance - (depth + stride) / 2
            points[count, 0], points[count, 1] = dx * middle, dy * middle
            count += 1
    return points[:count]
