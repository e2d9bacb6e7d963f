"""Reweighting: edges that are far off, or repeat the error of their cluster, count for less."""

import numpy as np

from measync_ros.arrays import Floats, Ints
from measync_ros.graph.gating import robust_threshold, robust_weights
from measync_ros.graph.terms import NONE
from measync_ros.solver.posterior.model.noise import LOOPS
from measync_ros.solver.posterior.smoother.particle import Particle

_TOLERANCE = 0.05  # a weight is renewed once it is off by this much, in its logarithm
_SIGNIFICANT = 3.0  # standard errors of a correlation
_ROUNDS = 8
_NEAR_MISS = 3.0  # times as far off as the robust threshold, an edge is as likely false as true


def reweigh(particle: Particle, thorough: bool) -> None:
    """Iteratively reweighted least squares. Edges within their stated noise keep their weight."""
    if not particle.model.robust:
        return
    edges = np.flatnonzero(particle.judged())
    particle.catch_up()
    particle.decisions.judged.add(edges[particle.gains[edges, -1] < 1])  # for `within_noise`
    for _ in range(_ROUNDS if thorough else 1):
        if not set_gains(particle, edges, _gains(particle, edges)):
            return
        particle.descend(thorough)


def set_gains(particle: Particle, edges: Ints, gains: Floats) -> bool:
    """Renew the robust weights that are off. Return whether any was."""
    off = np.abs(np.log(gains / particle.gains[edges])).max(1, initial=0.0) > _TOLERANCE
    if off.any():
        particle.invalidate(edges[off])
        particle.gains[edges[off]] = gains[off]
    return bool(off.any())


def within_noise(particle: Particle, rows: Ints) -> Floats:
    """The probability that each row is no near miss, whatever tail has been learnt.

    A flat density has next to no false edges near the truth, but real front-ends have many.
    """
    threshold = robust_threshold(particle.model.group.dim, particle.noise.variance)
    excess = (np.square(particle.residuals(rows)).sum(1) / threshold - 1).clip(0)
    return np.asarray(1 / (1 + np.square(excess / (_NEAR_MISS**2 - 1))))


def _gains(particle: Particle, edges: Ints) -> Floats:
    """n loops that share an error of variance v tell as much as if each had a further n·v.

    Refused loops get their cluster's weight too, or one that a trial took would outvote the rest.
    """
    model, noise, rows = particle.model, particle.noise, particle.terms.choices[edges]
    held, shifts = rows != NONE, model.turning == 0
    residuals, gains = particle.linear_residuals(edges[held]), np.ones((len(edges), 1))
    threshold = robust_threshold(model.group.dim, noise.variance)
    gains[held] = np.sqrt(robust_weights(np.square(residuals).sum(1, keepdims=True), threshold))
    rows = np.where(held, rows, model.heaviest[edges])
    clusters = model.clusters[rows]
    shared = _shared_variance((residuals * gains[held])[:, shifts], clusters[held])
    sizes = np.bincount(clusters)[clusters] * (model.sources[rows] == LOOPS)
    return np.asarray(gains / np.sqrt(1 + shared / max(1.0, noise.scale) * sizes[:, None] * shifts))


def _shared_variance(shifts: Floats, clusters: Ints) -> float:
    """The covariance of successive loops of a cluster, as far as it is more than chance."""
    order = np.argsort(clusters, kind="stable")
    mates = np.diff(clusters[order]) == 0
    first, second = shifts[order[:-1]][mates], shifts[order[1:]][mates]
    total, count = (first * second).sum(), first.size
    if total * count**0.5 <= _SIGNIFICANT * np.linalg.norm(first) * np.linalg.norm(second):
        return 0.0
    return float(total / count)
