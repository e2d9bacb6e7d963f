"""Where the robot may be: weighted Gaussian modes, and the chance that it is at none of them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.lie.matrices import adjoint, carried, displacement, inverse, vector_of

KIDNAPPING = 2e-3  # the prior, at each observation, that the robot was carried off since the last

_MOST_MODES = 32
_LEAST_WEIGHT = 1e-7
_SAME = np.repeat([0.3, 0.1], 3)  # m, rad: modes within this of each other are one
_WIDEST = np.repeat([3.0, 0.7], 3)  # m, rad: a mode of larger deviations says nothing any more


@dataclass(frozen=True, eq=False)
class Mode:
    """One place."""

    weight: float
    pose: Floats  # (4, 4): map_T_body
    covariance: Floats  # (6, 6), in the body's axes
    trusted: frozenset[int] = frozenset()  # the landmarks in view that it takes to be in place

    def weighted(self, factor: float) -> "Mode":
        return replace(self, weight=self.weight * factor)

    def moved(self, step: Floats, noise: Floats) -> "Mode":
        """With the step's noise in the axes of its end."""
        return replace(
            self, pose=self.pose @ step, covariance=carried(self.covariance, step) + noise
        )


@dataclass(frozen=True)
class Measurement:
    """Something of the map as the robot sees it."""

    map_T_target: Floats
    body_T_target: Floats
    covariance: Floats  # (6, 6), in the target's axes
    axes: Sequence[int]  # those of the six that the map's group has

    def mode(self, weight: float) -> Mode:
        """The robot by this alone."""
        target_T_body = inverse(self.body_T_target)
        return Mode(
            weight, self.map_T_target @ target_T_body, carried(self.covariance, target_T_body)
        )

    def applied(self, mode: Mode) -> tuple[Mode, float, float]:
        """A Kalman update. With it come the innovation's χ² and its log density."""
        axes, block = list(self.axes), np.ix_(self.axes, self.axes)
        innovation = vector_of(inverse(mode.pose @ self.body_T_target) @ self.map_T_target)[axes]
        jacobian, prior = adjoint(inverse(self.body_T_target))[block], mode.covariance[block]
        spread = jacobian @ prior @ jacobian.T + self.covariance[block]
        gain = np.linalg.solve(spread, jacobian @ prior).T
        step, covariance = np.zeros(6), np.zeros((6, 6))
        step[axes], kept = gain @ innovation, np.eye(len(axes)) - gain @ jacobian
        covariance[block] = kept @ prior @ kept.T + gain @ self.covariance[block] @ gain.T
        square = float(innovation @ np.linalg.solve(spread, innovation))
        log_density = -(square + np.linalg.slogdet(2 * math.pi * spread)[1]) / 2
        pose = mode.pose @ displacement(step)
        return replace(mode, pose=pose, covariance=covariance), square, float(log_density)


@dataclass(frozen=True)
class Belief:
    """The modes, heaviest first. Their weights and `lost` sum to 1."""

    modes: tuple[Mode, ...] = ()
    lost: float = 1.0

    @staticmethod
    def of(modes: Sequence[Mode], lost: float) -> "Belief":
        """From any weights. Modes at one place merge, and pruned weight counts as lost."""
        total = lost + sum(mode.weight for mode in modes)
        kept: list[Mode] = []
        for mode in sorted(modes, key=lambda mode: -mode.weight):
            if mode.weight < _LEAST_WEIGHT * total:
                break
            same = np.flatnonzero(near(mode, kept, _SAME)).tolist()
            if same:
                kept[same[0]] = replace(kept[same[0]], weight=kept[same[0]].weight + mode.weight)
            elif len(kept) < _MOST_MODES:
                kept.append(mode)
        kept.sort(key=lambda mode: -mode.weight)
        return _with_rest_lost([mode.weighted(1 / total) for mode in kept])

    def moved(self, step: Floats, noise: Floats) -> "Belief":
        modes = (mode.moved(step, noise) for mode in self.modes)
        return _with_rest_lost([m for m in modes if (m.covariance.diagonal() < _WIDEST**2).all()])

    def distrusting(self, landmark: int) -> "Belief":
        """Its visit is over."""
        modes = (replace(mode, trusted=mode.trusted - {landmark}) for mode in self.modes)
        return replace(self, modes=tuple(modes))

    def doubted(self, chance: float) -> "Belief":
        """With at least that chance of being lost."""
        if self.lost >= chance:
            return self
        return _with_rest_lost([m.weighted((1 - chance) / (1 - self.lost)) for m in self.modes])


def near(mode: Mode, others: Sequence[Mode], reach: Floats) -> Floats:
    """For each of the others, 1 if it is within `reach` (m thrice, rad thrice) of `mode`."""
    if not others:
        return np.zeros(0)
    gaps = vector_of(inverse(mode.pose) @ np.array([other.pose for other in others])) / reach
    return (np.square(gaps).reshape(-1, 2, 3).sum(2) < 1).all(1).astype(np.float64)


def _with_rest_lost(modes: Sequence[Mode]) -> Belief:
    return Belief(tuple(modes), max(1 - sum(mode.weight for mode in modes), _LEAST_WEIGHT))
