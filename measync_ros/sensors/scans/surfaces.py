"""What beams hit, as rows `x y nx ny flat`: a point, the way it faces, and 1 if it is on a line.

A point that is on no line, such as a chair's leg, faces the lidar.
"""

import math

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.compiled import kernel

SPACING = 0.05  # m between the points that are matched, so that near walls do not outvote far ones

_PATCH = 0.2  # m to either side of a point, over which a line is fitted
_FLATNESS = 0.08  # the most variance across a line, over that along it; a corner has 0.25
_WIDEST_GAP = 1.5  # m between neighbouring beams on a far or slanting wall
_STRAIGHT = 0.03  # m by which the middle one of three such beams may miss their line


@kernel
def surface_of(points: Floats, origin: Floats) -> Floats:
    """From the `(n, 2)` returns of one sweep, in the order of its beams."""
    surface = np.empty((len(points), 5))
    for i in range(len(points)):
        x, y = points[i, 0], points[i, 1]
        nx, ny = _normal(points, i)
        flat = nx != 0 or ny != 0
        back_x, back_y = origin[0] - x, origin[1] - y
        if not flat:
            nx, ny = back_x, back_y
        scale = math.copysign(1 / max(math.hypot(nx, ny), 1e-12), nx * back_x + ny * back_y)
        surface[i, 0], surface[i, 1] = x, y
        surface[i, 2], surface[i, 3], surface[i, 4] = nx * scale, ny * scale, flat
    return surface


@kernel
def _normal(points: Floats, i: int) -> tuple[float, float]:
    """Of the line through point `i`, at any length; zero if there is none."""
    first = last = i
    while first > 0 and _gap(points, first - 1, i) < _PATCH:
        first -= 1
    while last < len(points) - 1 and _gap(points, last + 1, i) < _PATCH:
        last += 1
    if last - first >= 2:
        return _fitted_normal(points[first : last + 1])
    if i == 0 or i == len(points) - 1:
        return 0.0, 0.0
    before, after = _gap(points, i - 1, i), _gap(points, i + 1, i)
    nx, ny = points[i - 1, 1] - points[i + 1, 1], points[i + 1, 0] - points[i - 1, 0]
    miss = nx * (points[i, 0] - points[i - 1, 0]) + ny * (points[i, 1] - points[i - 1, 1])
    even = max(before, after) < min(_WIDEST_GAP, 3 * min(before, after))  # not a step in depth
    return (nx, ny) if even and abs(miss) < _STRAIGHT * math.hypot(nx, ny) else (0.0, 0.0)


@kernel
def _gap(points: Floats, i: int, j: int) -> float:
    return math.sqrt((points[i, 0] - points[j, 0]) ** 2 + (points[i, 1] - points[j, 1]) ** 2)


@kernel
def _fitted_normal(patch: Floats) -> tuple[float, float]:
    x = y = xx = xy = yy = 0.0
    for k in range(len(patch)):
        u, v = patch[k, 0] - patch[0, 0], patch[k, 1] - patch[0, 1]
        x, y, xx, xy, yy = x + u, y + v, xx + u * u, xy + u * v, yy + v * v
    count = len(patch)
    xx, xy, yy = xx - x * x / count, xy - x * y / count, yy - y * y / count
    mean, spread = (xx + yy) / 2, math.hypot((xx - yy) / 2, xy)
    if mean - spread >= _FLATNESS * (mean + spread) or mean + spread < count * (SPACING / 2) ** 2:
        return 0.0, 0.0
    along = math.atan2(2 * xy, xx - yy) / 2
    return -math.sin(along), math.cos(along)


@kernel
def placed(surface: Floats, a_T_b: Floats) -> Floats:
    """A surface of b in a's coordinates."""
    c, s, result = math.cos(a_T_b[2]), math.sin(a_T_b[2]), np.empty_like(surface)
    for i in range(len(surface)):
        x, y, nx, ny = surface[i, 0], surface[i, 1], surface[i, 2], surface[i, 3]
        result[i, 0], result[i, 1] = a_T_b[0] + c * x - s * y, a_T_b[1] + s * x + c * y
        result[i, 2], result[i, 3], result[i, 4] = c * nx - s * ny, s * nx + c * ny, surface[i, 4]
    return result


@kernel
def thinned(surface: Floats, cell: float) -> Floats:
    """The mean of the points in each square cell. The two faces of a thin wall stay apart."""
    slots = np.full(2 * len(surface) + 1, -1)  # a hash table of rows of `sums`
    keys, counts = np.empty(len(surface), np.int64), np.zeros(len(surface))
    sums, rows = np.zeros((len(surface), 5)), 0
    for i in range(len(surface)):
        key = math.floor(surface[i, 0] / cell) * 73856093 + math.floor(surface[i, 1] / cell) * 83491
        slot = key % len(slots)
        while True:
            row = slots[slot]
            if row < 0:
                row, slots[slot], keys[rows] = rows, rows, key
                rows += 1
                break
            if keys[row] == key and sums[row, 2] * surface[i, 2] + sums[row, 3] * surface[i, 3] > 0:
                break
            slot = (slot + 1) % len(slots)
        say = surface[i, 4] + 1e-3  # in which way the cell faces, lines outvote other points
        counts[row] += 1
        for k in range(5):
            sums[row, k] += surface[i, k] * (say if k == 2 or k == 3 else 1.0)
    for row in range(rows):
        length = max(math.hypot(sums[row, 2], sums[row, 3]), 1e-12)
        sums[row, 0], sums[row, 1] = sums[row, 0] / counts[row], sums[row, 1] / counts[row]
        sums[row, 2], sums[row, 3] = sums[row, 2] / length, sums[row, 3] / length
        sums[row, 4] = 2 * sums[row, 4] >= counts[row]
    return sums[:rows].copy()
