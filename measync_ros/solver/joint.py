"""The likeliest joint configurations of some frames, whose poses hang on independent choices."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from measync_ros.arrays import Floats, Ints
from measync_ros.compiled import kernel
from measync_ros.graph.table import offsets_of
from measync_ros.lie.kernels import adjoint, inverse, multiply
from measync_ros.solver.sampling import combinations, representatives

_LEAST_SAMPLES, _MOST_SAMPLES = 256, 4096  # as many combinations are all enumerated
_BUDGET = 2**17  # samples times steps, which take some 10 ms


@dataclass(frozen=True)
class Steps:
    """A tree of relative poses that leads from the anchors to the frames."""

    parents: Ints  # (steps,): the step after which it is taken, or -1
    order: Ints  # (steps,): parents first
    choices: Ints  # (steps,): the choice that picks its option, or -1 if it has only one
    starts: Ints  # (steps,): its first option
    options: Floats  # (options, size, size)
    lasts: Ints  # (frames,): the step that reaches each
    odds: Sequence[Floats]  # for each choice, the probabilities of its options

    def sampled(self, count: int, sharers: int = 1) -> tuple[Ints, Floats, Floats]:
        """As `combinations`, with the `count` likeliest. So many trees share the time."""
        most = min(_BUDGET // (sharers * len(self.parents)), _MOST_SAMPLES)
        return sampled(self.odds, count, max(most, _LEAST_SAMPLES, 2 * count))

    def rows(self, picks: Ints) -> Ints:
        """(steps,): the option that each step takes in one way."""
        return np.asarray(self.starts + np.append(picks, 0)[self.choices])

    def poses(self, picks: Ints) -> Floats:
        """(ways, frames, size, size)."""
        tree = self.parents, self.order, self.choices, self.starts, self.options, self.lasts
        return _compounded(*tree, picks)

    def covariances(self, rows: Ints, noises: Floats) -> Floats:
        """(frames, dim, dim) for one way, if each step adds its noise, in the axes of its end."""
        return _propagated(self.parents, self.order, self.options[rows], noises)[self.lasts]


def sampled(odds: Sequence[Floats], exact: int, most: int) -> tuple[Ints, Floats, Floats]:
    """`combinations` of a list of choices."""
    offsets = offsets_of(np.array([len(own) for own in odds], np.int64))
    return combinations(offsets, np.concatenate([[], *odds]), exact, most)


def likeliest(
    poses: Floats, weights: Floats, logs: Floats, count: int, tolerance: float
) -> tuple[Ints, Floats]:
    """The sampled ways that stand for the `count` heaviest modes, and the modes' log weights.

    Ways that agree on every frame are one mode. Its likeliest way counts with its own probability
    and not as a sample, or a way that was drawn by chance would pass for a heavy mode.
    """
    heirs = representatives(poses.reshape(len(poses), -1), logs, tolerance)
    leads = heirs == np.arange(len(heirs))
    with np.errstate(divide="ignore"):
        masses = np.logaddexp(logs, np.log(np.bincount(heirs, weights * ~leads, len(heirs))))
    ways = np.flatnonzero(leads)
    ways = ways[np.argsort(-masses[ways], kind="stable")[:count]]
    return ways, masses[ways]


@kernel
def _compounded(
    parents: Ints,
    order: Ints,
    choices: Ints,
    starts: Ints,
    options: Floats,
    lasts: Ints,
    picks: Ints,
) -> Floats:
    size = options.shape[1]
    poses = np.empty((len(picks), len(lasts), size, size))
    reached = np.zeros((len(parents) + 1, size, size))  # the last is the anchor
    for i in range(size):
        reached[-1, i, i] = reached[:, -1, -1] = 1.0
    for way in range(len(picks)):
        for step in order:
            row = starts[step] + (picks[way, choices[step]] if choices[step] >= 0 else 0)
            for i in range(size - 1):
                for j in range(size):
                    total = 0.0
                    for k in range(size):
                        total += reached[parents[step], i, k] * options[row, k, j]
                    reached[step, i, j] = total
        for frame, step in enumerate(lasts):
            multiply(reached[-1], reached[step], poses[way, frame])
    return poses


@kernel
def _propagated(parents: Ints, order: Ints, motions: Floats, noises: Floats) -> Floats:
    dim = noises.shape[1]
    covariances = np.zeros((len(parents) + 1, dim, dim))
    lever, half = np.empty((dim, dim)), np.empty((dim, dim))
    for step in order:
        adjoint(inverse(motions[step]), lever)
        multiply(lever, covariances[parents[step]], half)
        for i in range(dim):
            for j in range(dim):
                total = noises[step, i, j]
                for k in range(dim):
                    total += half[i, k] * lever[j, k]
                covariances[step, i, j] = total
    return covariances
