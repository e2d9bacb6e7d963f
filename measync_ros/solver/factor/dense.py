"""Partial Cholesky of one front: the upper triangle of a row-major square.

Every group's dimension is a multiple of three, and so is every count of rows here.
"""

from typing import Any

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.compiled import kernel
from measync_ros.solver.factor.blas import subtract_gram

# Rows. A panel stays in the cache while it is applied to the rest, a strip at a time:
# for such thin products BLAS's general routine is quicker than its symmetric one.
_PANEL, _STRIP = 48, 12


@kernel
def clear(front: Floats, width: int) -> None:
    """Zero the triangle, and the few entries below it that a strip also covers."""
    for row in range(width - 1):
        for at in range(np.uintp(row * width + max(row - _STRIP, 0)), np.uintp((row + 1) * width)):
            front[at] = 0.0


@kernel
def factorise(front: Floats, width: int, rows: int, floors: Floats, sizes: Any) -> None:
    """Turn the first `rows` rows into the factor's, and the rest into their Schur complement.

    A squared pivot is raised to its row's floor.
    """
    for first in range(0, rows, _PANEL):
        last = min(first + _PANEL, rows)
        for top in range(first, last, _STRIP):
            bottom = min(top + _STRIP, last)
            if top > first:
                subtract_gram(front, width, first, top, top, bottom, sizes)
            for row in range(top, bottom, 3):
                if row > top:
                    subtract_gram(front, width, top, row, row, row + 3, sizes)
                _three_rows(front, width, row, floors)
        for top in range(last, width - 1, _STRIP):
            subtract_gram(front, width, first, last, top, min(top + _STRIP, width - 1), sizes)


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
