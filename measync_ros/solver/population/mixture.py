"""The model of a row: true with Student's t noise, or false and like any other row of the block.

The density of "false" is the block's own, and so it soon overtakes the tail of "true". A row that a
layout misses by far cannot pass for noise, and cannot make the learnt noise grow.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit

from measync_ros.arrays import Floats
from measync_ros.solver.population.block import Block
from measync_ros.solver.population.triangles import Triangles

TAIL = 3.0  # degrees of freedom
_NEAR_MISS = 3.5  # nats a coordinate: a false row may well land within 33 standard deviations
_SCALES = np.logspace(-7, 3, 41)  # on offer, as true variance over stated variance
_SAMPLES = 1000  # triangles, which tell the scale well enough
# Nats for an edge between successive ids, until the block shows otherwise, and the power of the
# gap between ids by which that fades.
_ORDER, _DECAY = 4.0, 0.7
_AGREEMENT = 0.1  # the share of false rows that agree with a neighbour, until triangles tell
_ROUNDS = 5  # of expectation-maximisation


@dataclass(frozen=True)
class Mixture:
    """The noise and the priors of a block."""

    block: Block
    scale: float  # true variance over stated variance
    log_odds: Floats  # (rows,): the prior

    @cached_property
    def ranks(self) -> Floats:
        """(rows,): the coordinates in which a false row differs from a true one."""
        return (self.block.spreads / (self.block.spreads + self.scale)).sum(1)

    @cached_property
    def evidence(self) -> Floats:
        """(rows,): the log likelihood ratio of "true" to "false" at a perfect fit."""
        ratios = np.log1p(self.block.spreads / self.scale).sum(1) / 2
        return np.minimum(ratios, _NEAR_MISS * self.ranks)

    def closes(self, triangles: Triangles) -> Floats:
        """The probability that each triangle's gap is noise."""
        rows, chi2 = triangles.rows[:, 0], triangles.chi2 / self.scale
        costs = (TAIL + self.ranks[rows]) / 2 * np.log1p(chi2 / TAIL)
        return expit(self.evidence[rows] - costs)

    def correlation(self, plan: Floats, triangles: Triangles) -> float:
        """Of the mistakes: from how often two false rows close a triangle with a true one.

        Rooms repeat, so a real matcher's often do. Both must repeat one mistake for that, hence the
        root. It is doubled, since the mistakes that agree best are in the layout and not counted.
        """
        own, out, back = plan[triangles.rows].T
        telling = (1 - own) * (1 - out) * back
        share = (telling @ self.closes(triangles) + _AGREEMENT) / (telling.sum() + 1)
        return min(2 * float(np.sqrt(share)), 1.0)

    def with_priors(self, plan: Floats) -> Mixture:
        """With the priors that explain a plan, by logistic regression on the gap between ids.

        Frames that were taken close in time are matched rightly more often.
        """
        block, expected = self.block, np.array([0.0, _ORDER])
        nearness = np.abs(block.ends[:, 0] - block.ends[:, 1]) ** -_DECAY
        features = np.stack((np.ones(len(plan)), nearness), 1)
        by_edge, true = features[block.firsts], np.bincount(block.edges, plan)
        stated = np.logaddexp.reduceat(block.log_odds, block.firsts)
        weights = np.array([-stated.mean(), 0.0])  # from even odds, Newton's method cannot diverge
        for _ in range(2 * _ROUNDS):
            priors = expit(stated + by_edge @ weights)
            hessian = by_edge.T * (priors * (1 - priors)) @ by_edge + np.eye(2)
            slope = by_edge.T @ (true - priors) - (weights - expected)
            weights += np.linalg.solve(hessian, slope)
        return replace(self, log_odds=block.log_odds + features @ weights)

    def with_scale(self, plan: Floats, triangles: Triangles) -> Mixture:
        """With the noise of the triangles that a plan holds.

        The residuals of a layout would not do: the fewer edges it holds, the better it fits them.
        """
        held, scale = plan[triangles.rows].prod(1), self.scale
        ranks = self.ranks[triangles.rows[:, 0]]
        for _ in range(_ROUNDS):  # the present scale counts as one more sample
            weights = held * (TAIL + ranks) / (TAIL + triangles.chi2 / scale)
            scale = float((weights @ triangles.chi2 + self.scale) / (held @ ranks + 1))
        return replace(self, scale=max(scale, _SCALES[0]))


def scale_of(block: Block, triangles: Triangles) -> float:
    """The noise of the triangles that close better than chance, or 1 if too few of them do."""
    chi2, spreads = triangles.chi2[:: 1 + len(triangles.chi2) // _SAMPLES], block.spreads.mean(0)
    rank = np.count_nonzero(spreads > _SCALES[0])
    chance = spreads.sum() / max(rank, 1) / 2
    if not len(scales := _SCALES[chance * np.exp(-_NEAR_MISS) > _SCALES, None]):
        return 1.0

    def log_density(scale: Floats | float) -> Floats:
        return -(rank * np.log(scale) + (TAIL + rank) * np.log1p(chi2 / (TAIL * scale))) / 2

    ratios, share = np.exp(log_density(scales) - log_density(chance)), np.full(scales.shape, 0.5)
    for _ in range(2 * _ROUNDS):
        closed = (share * ratios / (share * ratios + 1 - share)).sum(1, keepdims=True)
        share = (closed + 1) / (len(chi2) + 2)
    scores = np.log(share * ratios + 1 - share).sum(1)
    return float(scales[scores.argmax(), 0]) if scores.max() > _NEAR_MISS * rank else 1.0
