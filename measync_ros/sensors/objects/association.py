"""Which points are the same: a beam search over joint hypotheses, each a one-to-one assignment.

The gaps of all pairs share the robot's error. So after a long loop, when single gates overlap, a
hypothesis is likely only if the whole pattern fits (Neira and Tardós, 2001).
"""

import numpy as np

from measync_ros.arrays import Floats, Ints
from measync_ros.graph.gating import gate
from measync_ros.sensors.objects.filter import JointFilter, Points

MOST_QUERIES = 24  # in one search, whose cost grows with their cube
_MOST_CANDIDATES = 12  # of one query
_BEAM = 64  # hypotheses
_NEGLIGIBLE = np.log(1e4)  # below the best hypothesis
_SURE = 0.9  # the probability from which a pair is taken as one


def assign(joint: JointFilter, queries: Points, known: Points, log_odds: Floats) -> Ints:
    """For each query the known point that it is, or −1.

    `log_odds` are the prior's for each pair, against the density of a point that is new.
    A query gets its choice in the best hypothesis, if it is sure to be that point or one that the
    noise cannot tell from it. Otherwise it stays apart, until a larger pattern decides.
    """
    dim, count = joint.dim, len(queries.slots)
    rows, columns = _gated(joint, queries, known, log_odds)
    if not len(rows):
        return np.full(count, -1)
    gaps, covariance = joint.gaps(queries[rows], known[columns])
    bends = joint.bends(known.positions[columns] - queries.positions[rows]).reshape(len(gaps), -1)
    covariance += bends @ bends.T
    choices, weights = _search(gaps, covariance, rows, columns, log_odds[rows, columns], count)
    marginals = weights @ (choices[:, rows] == columns)
    apart = (known.positions[columns] - known.positions[choices[0, rows]])[:, :dim]
    alike = _misfits(apart, 2 * queries.noise[rows])[0] < gate(dim)
    return np.where(np.bincount(rows, marginals * alike, count) >= _SURE, choices[0], -1)


def _gated(joint: JointFilter, queries: Points, known: Points, odds: Floats) -> tuple[Ints, Ints]:
    """The likeliest pairs that pass the gate singly, by query."""
    slots, inverse = np.unique(queries.slots, return_inverse=True)
    spreads = joint.spreads(slots[:, None], known.slots) + known.noise
    gaps = (known.positions - queries.positions[:, None])[..., : joint.dim]
    reach = spreads.trace(0, 2, 3)[inverse] + queries.noise.trace(0, 1, 2)[:, None]
    limit = gate(joint.dim)
    rows, columns = np.nonzero((np.square(gaps).sum(2) < limit * reach) & np.isfinite(odds))
    covariance = spreads[inverse[rows], columns] + queries.noise[rows]
    misfits, log_densities = _misfits(gaps[rows, columns], covariance)
    order = np.lexsort((-log_densities - odds[rows, columns], rows))
    order = order[misfits[order] < limit]
    order = order[
        np.arange(len(order)) - np.searchsorted(rows[order], rows[order]) < _MOST_CANDIDATES
    ]
    return rows[order], columns[order]


def _search(
    gaps: Floats, covariance: Floats, rows: Ints, columns: Ints, log_odds: Floats, count: int
) -> tuple[Ints, Floats]:
    """The hypotheses' choices and probabilities, the best first.

    Each hypothesis holds the gaps of the pairs that are yet to be decided, given its choices.
    """
    dim = len(gaps) // len(rows)
    gaps, covariance = gaps[None], covariance[None]
    choices, scores = np.full((1, count), -1), np.zeros(1)
    for query, start, size in zip(*np.unique(rows, True, False, True), strict=True):
        pairs, own = slice(start, start + size), np.arange(size * dim).reshape(size, dim)
        misfits, gains = _misfits(gaps[:, own], covariance[:, own[:, :, None], own[:, None]])
        taken = (choices[:, :, None] == columns[pairs]).any(1)
        options = np.zeros((len(scores), size + 1))  # the last is none of them
        options[:, :size] = np.where(
            taken | (misfits > gate(dim)), -np.inf, gains + log_odds[pairs]
        )
        totals = (options + scores[:, None]).ravel()
        best = np.argsort(-totals, kind="stable")[:_BEAM]
        best = best[totals[best] > totals[best[0]] - _NEGLIGIBLE]
        parents, picks = np.divmod(best, size + 1)
        choices, scores, paired = choices[parents], totals[best], picks < size
        choices[:, query] = np.append(columns[pairs], -1)[picks]
        picked, rest = own[picks % size], size * dim
        cross = covariance[parents[:, None], picked] * paired[:, None, None]
        block = covariance[parents[:, None, None], picked[:, :, None], picked[:, None]]
        gain = np.linalg.solve(block, cross[..., rest:]).swapaxes(1, 2)
        gaps = gaps[parents, rest:] - (gain @ gaps[parents[:, None], picked, None])[..., 0]
        covariance = covariance[parents, rest:, rest:] - gain @ cross[..., rest:]
    weights = np.exp(scores - scores[0])
    return choices, weights / weights.sum()


def _misfits(gaps: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """Each gap's χ² and log density."""
    misfits = (gaps * np.linalg.solve(covariance, gaps[..., None])[..., 0]).sum(-1)
    return misfits, -(misfits + np.linalg.slogdet(2 * np.pi * covariance)[1]) / 2
