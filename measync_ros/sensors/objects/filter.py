"""The joint covariance of the robot and the objects' positions, by which detections are gated.

It is a right-invariant extended Kalman filter (Barrau and Bonnabel, 2015). The truth is the
estimate turned by θ about the origin, with each point then shifted by its own ξ. The gap between
two points that are the same thus depends on their ξ alone, and no heading is learnt unmeasured.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.blas import dgemm

from measync_ros.arrays import Floats, Ints
from measync_ros.lie.matrices import displacement, hat

ROBOT = 1  # the slot of the robot's position. Slot 0 is θ.
_GROWTH = 16  # slots
_SLACK = 2.0  # on the odometry's variance, since its bias adds up faster than a random walk
_HALF_TURN = 0.25  # rad: a standard deviation of θ/2 after a long loop
_RELINEARISATIONS, _SETTLED = 6, 0.01  # the most, and a change of θ/2 in rad that needs none


@dataclass(frozen=True)
class Points:
    """Each has the error of a slot, plus a noise of its own. A detection has the robot's slot."""

    slots: Ints  # (n,)
    positions: Floats  # (n, 3)
    noise: Floats  # (n, dim, dim)

    def __getitem__(self, rows: Ints | slice) -> "Points":
        return Points(self.slots[rows], self.positions[rows], self.noise[rows])


class JointFilter:
    """Its coordinates are the robot's at the start or, if it is planar, level with those."""

    def __init__(self, planar: bool) -> None:
        self.dim = 2 if planar else 3
        self._turning = [2] if planar else [0, 1, 2]
        self.pose = np.eye(4)  # of the robot
        self.positions = np.zeros((2, 3))  # by slot
        self._used = np.zeros(2, bool)  # by an object
        self._covariance = np.zeros((2 * self.dim, 2 * self.dim))

    def move(self, step: Floats, covariance: Floats) -> None:
        """Follow the odometry, whose covariance is in the axes of the step's end."""
        self.pose = self.pose @ step
        self.positions[ROBOT] = self.pose[:3, 3]
        variances, axes = np.linalg.eigh(covariance)
        shifts, turns = self.pose[:3, :3] @ (axes * np.abs(_SLACK * variances) ** 0.5).reshape(
            2, 3, 6
        )
        turns[: 3 - len(self._turning)] = 0
        root = (hat(self.positions) @ turns)[:, : self.dim]
        root[0, : len(self._turning)] = turns[self._turning]
        root[ROBOT] += shifts[: self.dim]
        self._add_outer(root.reshape(-1, 6), 1.0)

    def add(self, points: Points) -> Ints:
        """Give each a slot."""
        if (lack := len(points.slots) + 2 - int(np.count_nonzero(~self._used))) > 0:
            self.positions = np.pad(self.positions, ((0, lack + _GROWTH), (0, 0)))
            self._used = np.pad(self._used, (0, lack + _GROWTH))
            self._covariance = np.pad(self._covariance, (0, (lack + _GROWTH) * self.dim))
        slots, blocks = np.flatnonzero(~self._used)[2 : 2 + len(points.slots)], self._blocks
        self._used[slots], self.positions[slots] = True, points.positions
        blocks[slots] = blocks[points.slots]
        blocks[:, :, slots] = blocks[:, :, points.slots]
        blocks[slots, :, slots] += points.noise
        return slots

    def loosen(self, slots: Ints, shift: float, turn: float) -> None:
        """Add an error that those points share: of that size in m, and in rad about the robot."""
        root = np.zeros((len(self.positions), 3, 6))
        root[slots, :, :3] = shift * np.eye(3)
        root[slots, :, 3:] = turn * hat(self.positions[slots] - self.positions[ROBOT])
        columns = [*range(self.dim), *(3 + axis for axis in self._turning)]
        self._add_outer(root[:, : self.dim, columns].reshape(-1, len(columns)), 1.0)

    def remove(self, slot: int) -> None:
        self._used[slot] = False
        self.positions[slot] = self._blocks[slot] = self._blocks[:, :, slot] = 0

    def spreads(self, a: Ints, b: Ints) -> Floats:
        """`(..., dim, dim)`: the covariance of the gap between slots, which broadcast."""
        blocks = self._blocks
        return blocks[a, :, a] + blocks[b, :, b] - blocks[a, :, b] - blocks[b, :, a]

    def gaps(self, a: Points, b: Points) -> tuple[Floats, Floats]:
        """The gaps of the pairs as one vector, and its covariance."""
        ours, theirs = self._columns(a.slots), self._columns(b.slots)
        both = np.concatenate((ours, theirs))
        rows = np.subtract(*np.split(self._covariance[both[:, None], both], 2))
        covariance, pairs = np.subtract(*np.split(rows, 2, 1)), np.arange(len(a.slots))
        covariance.reshape(len(pairs), self.dim, -1, self.dim)[pairs, :, pairs] += a.noise + b.noise
        return (b.positions - a.positions)[:, : self.dim].ravel(), covariance

    def bends(self, gaps: Floats) -> Floats:
        """`(pairs, dim, turns)`: a root of the error that linearisation leaves in all gaps alike.

        It is that they are turned by θ/2, which matters when a long loop is closed.
        """
        return _HALF_TURN * hat(gaps)[:, : self.dim, self._turning]

    def fuse(self, a: Points, b: Points) -> tuple[float, float]:
        """Take each pair as one point. Return the χ² of their own noise, and its expected value."""
        gaps, covariance = self.gaps(a, b)
        whitener = solve_triangular(np.linalg.cholesky(covariance), np.eye(len(gaps)), lower=True)
        cross = self._covariance[self._columns(a.slots)] - self._covariance[self._columns(b.slots)]
        root, half = (whitener @ cross).T, np.eye(3)
        for _ in range(_RELINEARISATIONS):
            whitened = whitener @ ((b.positions - a.positions) @ half.T)[:, : self.dim].ravel()
            half, before = self._half_turn(root[: self.dim] @ whitened), half
            if np.abs(half - before).max() < _SETTLED:
                break
        self._add_outer(root, -1.0)
        self._correct((root @ whitened).reshape(-1, self.dim), half)
        noise, pulls = a.noise + b.noise, (whitener.T @ whitened).reshape(-1, self.dim)
        parts = whitener.reshape(len(gaps), -1, self.dim)
        misfit = np.einsum("pi,pij,pj->", pulls, noise, pulls)
        return float(misfit), float(np.einsum("kpi,pij,kpj->", parts, noise, parts))

    def _half_turn(self, error: Floats) -> Floats:
        turn = np.zeros(6)
        turn[3:][self._turning] = error[: len(self._turning)] / 2
        return displacement(turn)[:3, :3]

    def _correct(self, errors: Floats, half: Floats) -> None:
        """By the exponential map: a shift is made midway through the turn, along a chord."""
        shifts = np.zeros_like(self.positions)
        shifts[1:, : self.dim] = errors[1:] * np.sinc(np.linalg.norm(errors[0]) / (2 * np.pi))
        self.positions = (self.positions @ half.T + shifts) @ half.T
        self.pose[:3, :3], self.pose[:3, 3] = half @ half @ self.pose[:3, :3], self.positions[ROBOT]

    def _add_outer(self, root: Floats, sign: float) -> None:
        """In place, since this is most of the work."""
        dgemm(sign, root, root, 1.0, self._covariance.T, trans_b=True, overwrite_c=True)

    def _columns(self, slots: Ints) -> Ints:
        return (slots[:, None] * self.dim + np.arange(self.dim)).ravel()

    @property
    def _blocks(self) -> Floats:
        return self._covariance.reshape(-1, self.dim, len(self.positions), self.dim)
