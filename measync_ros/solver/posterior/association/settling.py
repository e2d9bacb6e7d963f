"""What the search of a cycle says of the open bridges on it."""

import math

import numpy as np

from measync_ros.arrays import Floats, Ints
from measync_ros.solver.posterior.association.cycles import Closings, Cycle
from measync_ros.solver.posterior.model.proposal import PLAUSIBLE, Proposal
from measync_ros.solver.posterior.smoother.decisions import Mark
from measync_ros.solver.posterior.smoother.particle import Particle

_SURE = 0.99  # that the cycle closes at all, and that it does so in one of the ways kept
_WAYS = 32  # of closing one cycle that may live on as particles
_FEW = 4  # with more ways than this, later cycles are likelier to tell than trials are
_SETTLING = 1e-4  # the most doubt with which a cycle through a waiting edge settles a bridge


def open_bridges(particle: Particle, cycle: Cycle) -> Ints:
    """Those that the cycle crosses."""
    edges = cycle.crossings[:, 0]
    return edges[particle.forest.outers[edges] >= 0]


def _weights(closings: list[Closings]) -> tuple[list[Floats], float]:
    """The posterior of each combination, and of all else: an edge is false, or the beam missed."""
    logs = [closing.log_priors + closing.log_ratios for closing in closings]
    rest = 1.0 - sum(closing.covered for closing in closings)
    log_rest = math.log(rest) if rest > 1e-12 else -math.inf
    total = np.logaddexp.reduce(np.concatenate((*logs, [log_rest])))
    return [np.exp(log - total) for log in logs], math.exp(log_rest - total)


def _marginals(particle: Particle, rows: Ints, closing: Closings, weights: Floats) -> Floats:
    """The posterior of `rows`, the hypotheses of bridges, after one cycle."""
    first = min(rows.min(), closing.rows.min())
    size = rows.max() + 1 - first
    sums = np.bincount((closing.rows - first).ravel(), weights.repeat(closing.rows.shape[1]), size)
    return np.asarray(sums[rows - first] + (1 - weights.sum()) * particle.model.masses[rows])


def settle(particle: Particle, cycle: Cycle, closing: Closings) -> list[int]:
    """The rows on which a cycle through waiting edges settles its bridges."""
    model, decisions = particle.model, particle.decisions
    bridges = open_bridges(particle, cycle)
    rows = model.usable(bridges[~model.slight[bridges]])
    if not (len(rows) and closing.rows.size):
        return []
    posteriors = _marginals(particle, rows, closing, _weights([closing])[0][0])
    # Weights that were all but certain from the start are no evidence from this cycle.
    sure = 1 - posteriors < _SETTLING * (1 - model.masses[rows]).clip(0.01)
    settled = model.owners[rows[sure]]
    own = np.isin(model.owners[rows], settled)
    decisions.plan[rows[own]] = posteriors[own]
    decisions.judged.add(settled)
    decisions.mark(Mark.SETTLED, settled)
    return list(rows[sure].tolist())


def ways_to_close(
    particle: Particle, edge: int, cycles: list[Cycle], closings: list[Closings], bold: bool
) -> list[Proposal]:
    """The plausible settings of the bridges, best first, if the edge is evidence enough."""
    model, decisions = particle.model, particle.decisions
    weights, rest = _weights(closings)
    shares: dict[tuple[int, ...], float] = {}
    for closing, weight in zip(closings, weights, strict=True):
        for k in np.argpartition(-weight, min(4 * _WAYS, len(weight) - 1))[: 4 * _WAYS].tolist():
            rows = closing.rows[k]
            way = tuple(sorted(rows[model.owners[rows] != edge].tolist()))
            shares[way] = shares.get(way, 0.0) + weight[k]
    ranked = sorted(shares.items(), key=lambda item: -item[1])[:_WAYS]
    few = sum(share for _, share in ranked[:_FEW]) > _SURE * (1 - rest)
    if rest > 0.5:
        own = model.rows_of(np.array([edge]))
        decisions.plan[own] = model.masses[own] * min(1.0, (1 - rest) / model.masses[own].sum())
        decisions.judged.add(np.array([edge]))
        return []
    if not (bold or (few and rest < 1 - _SURE)):
        return []

    best, share = ranked[0]
    bridges = model.owners[list(best)]
    for cycle, closing, weight in zip(cycles, closings, weights, strict=True):
        if len(bridges) and np.isin(bridges, cycle.crossings[:, 0]).all():
            rows = model.usable(bridges)
            decisions.plan[rows] = _marginals(particle, rows, closing, weight).clip(0, 1)
    decisions.judged.add(bridges)
    decisions.cleared.add(edge)
    return [
        Proposal({int(model.owners[row]): row for row in way}, math.log(other / share))
        for way, other in ranked
        if other > share * math.exp(PLAUSIBLE)
    ]
