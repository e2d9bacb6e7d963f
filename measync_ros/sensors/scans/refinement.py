"""The fine half of a match: robust point-to-line ICP, and what the geometry says of its error."""

import math
from dataclasses import dataclass

import numpy as np

from measync_ros.arrays import Floats, Ints
from measync_ros.compiled import kernel

_BUCKET = 0.3  # m: the farthest that a point looks for its partner
_WIDE, _NARROW = 0.2, 0.05  # m: the robust loss's width at the first step, and in the end
_POINT_SIGMA = 0.03  # m: a point's distance from its line
_LOOSE_SHARE = 0.1  # of a line's weight, for two points on none: they are seldom the same spot
_FACING = 0.5  # the least cosine between the normals of two lines that are one
_MOST_STEPS = 25
_SETTLED = 3e-4  # m, or rad times 5 m
# Beams share their errors (the submap's own, the lidar's bias, a wrong partner), so a match is
# this many times less informative than independent beams would be.
_TEMPERING = 8.0
# The guess counts so many times. At 1, a match can slide along a corridor on the beams' noise;
# at `_TEMPERING`, it keeps the bias of the wheels.
_HOLD = 2.5


@dataclass(frozen=True)
class Match:
    """A surface laid on another."""

    pose: Floats  # target_T_surface
    information: Floats  # (3, 3), in the target's axes; singular along a corridor
    fits: Floats  # (points,): from 1 for a point on the target's surface down to 0


class Target:
    """A surface, sorted into buckets for finding partners."""

    def __init__(self, surface: Floats) -> None:
        self._corner = surface[:, :2].min(0, initial=0.0) - 2 * _BUCKET
        cells = ((surface[:, :2] - self._corner) / _BUCKET).astype(np.int64)
        self._columns, rows = (cells.max(0, initial=0) + 3).tolist()
        buckets = cells[:, 1] * self._columns + cells[:, 0]
        self.surface = surface[np.argsort(buckets, kind="stable")]
        self._starts = np.bincount(buckets + 1, minlength=rows * self._columns + 1).cumsum()

    def refine(self, surface: Floats, start: Floats, guess: Floats, sigmas: Floats) -> Match:
        """Descend from `start`. Where the geometry is silent, `guess` ± `sigmas` decides."""
        pose, fits, hessian = start.copy(), np.zeros(len(surface)), np.zeros((3, 3))
        index = self.surface, self._starts, self._corner, self._columns
        _descend(index, surface, guess, sigmas, pose, fits, hessian)
        values, axes = np.linalg.eigh(hessian + hessian.T)
        return Match(pose, (axes * values.clip(0)) @ axes.T / (2 * _TEMPERING), fits)


_Index = tuple[Floats, Ints, Floats, int]


@kernel
def _descend(
    index: _Index,
    surface: Floats,
    guess: Floats,
    sigmas: Floats,
    pose: Floats,
    fits: Floats,
    hessian: Floats,
) -> None:
    width = _WIDE
    for _ in range(_MOST_STEPS):
        system = _linearise(index, surface, pose, width, fits, hessian)
        dx, dy = pose[0] - guess[0], pose[1] - guess[1]
        turn = (pose[2] - guess[2] + math.pi) % (2 * math.pi) - math.pi
        # The guess is held under a Cauchy loss, since wheels slip.
        shift_weight = _HOLD / (sigmas[0] ** 2 + (dx * dx + dy * dy) / 4)
        _add(system, shift_weight, 1.0, 0.0, 0.0, dx)
        _add(system, shift_weight, 0.0, 1.0, 0.0, dy)
        _add(system, _HOLD / (sigmas[2] ** 2 + turn * turn / 4), 0.0, 0.0, 1.0, turn)
        for pivot in range(3):  # Gauss-Jordan
            for row in range(3):
                share = 0.0 if row == pivot else system[row, pivot] / system[pivot, pivot]
                for column in range(4):
                    system[row, column] -= share * system[pivot, column]
        length = 0.0
        for k in range(3):
            pose[k] -= system[k, 3] / system[k, k]
            length += abs(system[k, 3] / system[k, k]) * (5 if k == 2 else 1)
        if width == _NARROW and length < _SETTLED:
            return
        width = max(_NARROW, width * 0.7)


@kernel
def _linearise(
    index: _Index, surface: Floats, pose: Floats, width: float, fits: Floats, hessian: Floats
) -> Floats:
    """The normal equations `[H | g]`.

    Noise in the normals makes `H` claim to know a corridor's length. So `hessian` multiplies the
    Jacobian of each point's normal with that of its partner's, whose noise is independent.
    """
    target, system = index[0], np.zeros((3, 4))
    c, s = math.cos(pose[2]), math.sin(pose[2])
    hessian[:] = 0
    for i in range(len(surface)):
        u, v = c * surface[i, 0] - s * surface[i, 1], s * surface[i, 0] + c * surface[i, 1]
        nx, ny = c * surface[i, 2] - s * surface[i, 3], s * surface[i, 2] + c * surface[i, 3]
        j = _partner(index, pose[0] + u, pose[1] + v, nx, ny, surface[i, 4])
        fits[i] = 0
        if j < 0:
            continue
        dx, dy = pose[0] + u - target[j, 0], pose[1] + v - target[j, 1]
        mx, my = target[j, 2], target[j, 3]
        if surface[i, 4] and target[j, 4]:
            miss = mx * dx + my * dy
            fits[i] = 1 / (1 + (miss / width) ** 2 / 2) ** 2  # Geman-McClure
            weight = fits[i] / _POINT_SIGMA**2
            _add(system, weight, mx, my, my * u - mx * v, miss)
            own, other = (nx, ny, ny * u - nx * v), (mx, my, my * u - mx * v)
            for row in range(3):
                for column in range(3):
                    hessian[row, column] += weight * own[row] * other[column]
        elif surface[i, 4] or target[j, 4]:
            mx, my = (mx, my) if target[j, 4] else (nx, ny)
            miss = mx * dx + my * dy
            fits[i] = 1 / (1 + (miss / width) ** 2 / 2) ** 2
            _add(system, 0.5 * fits[i] / _POINT_SIGMA**2, mx, my, my * u - mx * v, miss)
        else:
            fits[i] = 1 / (1 + (dx * dx + dy * dy) / width**2 / 2) ** 2
            weight = _LOOSE_SHARE * fits[i] / _POINT_SIGMA**2
            _add(system, weight, 1.0, 0.0, -v, dx)
            _add(system, weight, 0.0, 1.0, u, dy)
    return system


@kernel
def _add(system: Floats, weight: float, a: float, b: float, c: float, miss: float) -> None:
    """One residual, with the Jacobian `a b c`."""
    row = (a, b, c, miss)
    for k in range(3):
        for column in range(4):
            system[k, column] += weight * row[k] * row[column]


@kernel
def _partner(index: _Index, x: float, y: float, nx: float, ny: float, flat: float) -> int:
    """The nearest point that faces the same way, or −1."""
    target, starts, corner, columns = index
    column, row = math.floor((x - corner[0]) / _BUCKET), math.floor((y - corner[1]) / _BUCKET)
    best, least = -1, _BUCKET**2
    if 1 <= column < columns - 1 and 1 <= row < len(starts) // columns - 1:
        for middle in range((row - 1) * columns + column, (row + 2) * columns, columns):
            for j in range(starts[middle - 1], starts[middle + 2]):
                square = (target[j, 0] - x) ** 2 + (target[j, 1] - y) ** 2
                if square < least:
                    cosine = target[j, 2] * nx + target[j, 3] * ny
                    if cosine > (_FACING if flat and target[j, 4] else -_FACING):
                        best, least = j, square
    return best
