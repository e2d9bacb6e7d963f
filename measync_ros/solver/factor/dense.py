"""Partial Cholesky of a front: the upper triangle of a row-major square, padded to `width`.

Every group's dimension is a multiple of three, and so is every count of rows here.
"""

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.compiled import kernel
from measync_ros.solver.factor.tiles import LANES, ROWS, subtract_gram

_PANEL = 48  # rows, which stay in the cache while they are applied to the rest


@kernel
def padded(size: int) -> int:
    """The width of a front: an odd number of vectors, so that rows spread over the cache's sets."""
    return (size // LANES + 1 | 1) * LANES


@kernel
def clear(front: Floats, width: int, size: int) -> None:
    """Zero the triangle, and the few entries below it that a tile also covers."""
    for row in range(size):
        start = row * width + max(row - ROWS - LANES, 0)
        for at in range(np.uintp(start), np.uintp((row + 1) * width)):
            front[at] = 0.0


@kernel
def factorise(front: Floats, width: int, size: int, rows: int, floors: Floats) -> None:
    """Turn the first `rows` of `size` rows into the factor's, the rest into their Schur complement.

    A squared pivot is raised to its row's floor.
    """
    for first in range(0, rows, _PANEL):
        last = min(first + _PANEL, rows)
        for row in range(first, size, ROWS):
            if row > first:
                subtract_gram(front, width, first, min(row, last), row)
            if row < last:
                _three_rows(front, width, row, floors)


@kernel
def solve_three_rows(panel: Floats, at: int, width: int, row: int, x: Floats) -> None:
    """Back-substitute x[row : row + 3], given the later entries. Those rows start at `at`."""
    a, b, c = np.uintp(at), np.uintp(at + width), np.uintp(at + 2 * width)
    i, j, k, end = np.uintp(row), np.uintp(row + 1), np.uintp(row + 2), np.uintp(width - 1)
    u, v, w = panel[a + end], panel[b + end], panel[c + end]
    for n in range(np.uintp(row + 3), end):
        u, v, w = u - panel[a + n] * x[n], v - panel[b + n] * x[n], w - panel[c + n] * x[n]
    w /= panel[c + k]
    v = (v - panel[b + k] * w) / panel[b + j]
    x[i], x[j], x[k] = (u - panel[a + j] * v - panel[a + k] * w) / panel[a + i], v, w


@kernel
def _three_rows(front: Floats, width: int, row: int, floors: Floats) -> None:
    a = row * width + row
    b, c = a + width, a + 2 * width
    aa = _pivot(front[a], floors[row])
    ab, ac = front[a + 1] / aa, front[a + 2] / aa
    bb = _pivot(front[b + 1] - ab * ab, floors[row + 1])
    bc = (front[b + 2] - ab * ac) / bb
    cc = _pivot(front[c + 2] - ac * ac - bc * bc, floors[row + 2])
    front[a], front[a + 1], front[a + 2] = aa, ab, ac
    front[b + 1], front[b + 2], front[c + 2] = bb, bc, cc
    for j in range(np.uintp(3), np.uintp(width - row)):
        x = front[np.uintp(a) + j] * (1.0 / aa)
        y = (front[np.uintp(b) + j] - ab * x) * (1.0 / bb)
        z = (front[np.uintp(c) + j] - ac * x - bc * y) * (1.0 / cc)
        front[np.uintp(a) + j], front[np.uintp(b) + j], front[np.uintp(c) + j] = x, y, z


@kernel
def _pivot(square: float, floor: float) -> float:
    """A negative square shows how large rounding is here. A smaller pivot would amplify it."""
    return np.sqrt(floor if abs(square) < floor else abs(square))
