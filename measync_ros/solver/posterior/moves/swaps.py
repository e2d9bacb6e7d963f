"""Two nearby ambiguous steps whose other hypotheses cancel, so that neither can change alone.

To the map beyond them, changing both is a small change δ in the later one's measurement. With R
that step's redundancy and r its residual, its χ² against the rest goes from rᵀR⁻¹r to that of
r + Rδ.
"""

import numpy as np
import torch

from measync_ros.arrays import Floats, Ints, spans
from measync_ros.graph.paths import find_bridges
from measync_ros.graph.terms import NONE
from measync_ros.lie.kernels import relative
from measync_ros.solver.posterior.association.innovations import WIDTH
from measync_ros.solver.posterior.model.clusters import NEARBY
from measync_ros.solver.posterior.model.noise import ODOMETRY
from measync_ros.solver.posterior.model.proposal import PLAUSIBLE, Proposal
from measync_ros.solver.posterior.moves.move import MoveContext
from measync_ros.solver.posterior.smoother.particle import Particle


def swaps(particle: Particle, context: MoveContext) -> list[Proposal]:
    """Only refused loops may end between the two steps, and they are judged afresh."""
    if not context.review or len(rows := _alternatives(particle)) < 2:
        return []
    model, ages = particle.model, particle.model.schedule.ages[particle.terms.ends[rows]].max(1)
    first, last = (np.searchsorted(ages, ages + gap, "right") for gap in (0, NEARBY))
    pairs = np.stack((np.arange(len(rows)).repeat(last - first), spans(first, last)), 1)
    held = particle.terms.choices[particle.terms.choices != NONE]
    ties = model.schedule.ages[particle.terms.ends[held[model.sources[held] != ODOMETRY]]]
    stretches = np.searchsorted(np.sort(ties, None), ages)[pairs]
    pairs = pairs[stretches[:, 0] == stretches[:, 1]]
    if not len(pairs):
        return []
    particle.descend()
    alone, together = _shifts(particle, rows, pairs)
    cancel = np.square(together).sum(1) < np.square(alone).sum(1)
    pairs, together = pairs[cancel], together[cancel]
    chosen = particle.terms.choices[model.owners[rows]]
    odds = np.log(model.masses[rows] / model.masses[chosen])[pairs].sum(1)
    for start in range(0, len(pairs), WIDTH):
        some = slice(start, start + WIDTH)
        odds[some] += _gains(particle, chosen[pairs[some, 1]], together[some])

    refused, proposals = particle.refused(), []
    ends = model.schedule.ages[particle.terms.ends[model.heaviest[refused]]]
    for pair, own in zip(pairs[odds > PLAUSIBLE], odds[odds > PLAUSIBLE], strict=True):
        between = refused[((ends >= ages[pair[0]]) & (ends < ages[pair[1]])).any(1)]
        changes = {int(model.owners[row]): int(row) for row in rows[pair]}
        proposals.append(Proposal(changes, own, between.tolist()))
    return proposals


def _alternatives(particle: Particle) -> Ints:
    """The hypotheses that steps on a cycle did not take, in order of time."""
    model, choices = particle.model, particle.terms.choices
    edges = np.flatnonzero(choices != NONE)
    edges = edges[model.ambiguous[edges] & ~model.scattered[edges] & ~model.slight[edges]]
    edges = edges[model.sources[choices[edges]] == ODOMETRY]
    if not len(edges):
        return edges
    rows = model.usable(edges[~find_bridges(particle.terms, particle.frame_count)[edges]])
    rows = rows[rows != choices[model.owners[rows]]]
    return rows[np.argsort(model.schedule.ages[particle.terms.ends[rows]].max(1), kind="stable")]


def _shifts(particle: Particle, rows: Ints, pairs: Ints) -> tuple[Floats, Floats]:
    """δ for each pair: from its later row alone, and from both."""
    model, ends, dim = particle.model, particle.terms.ends[rows], particle.model.group.dim
    edges, backward = model.owners[rows], np.diff(model.schedule.ages[ends])[:, 0] < 0
    both = model.graph.poses[np.stack((particle.terms.choices[edges], rows))]
    both[:, backward] = np.linalg.inv(both[:, backward])
    newer = particle.poses(np.where(backward, ends[:, 0], ends[:, 1]))
    motions, (a, b) = relative(*both), pairs.T  # of each newer frame, in its own axes
    levers = relative(newer[a], newer[b])
    total = np.stack((motions[b], relative(levers, motions[a] @ levers) @ motions[b]))
    terms = (particle.terms.jacobians[edges] / particle.gains[edges, :, None])[b]
    jacobians = np.where(backward[b, None, None], terms[..., :dim], terms[..., dim:-1])
    steps = model.group.error(torch.from_numpy(total)).numpy()
    alone, together = -(jacobians @ steps[..., None])[..., 0]
    return alone, together


def _gains(particle: Particle, chosen: Ints, shifts: Floats) -> Floats:
    """The nats gained by shifting each chosen row's residual."""
    model, dim = particle.model, particle.model.group.dim
    rows, lines = np.unique(chosen, return_inverse=True)
    edges = model.owners[rows]
    gains, residuals = particle.gains[edges][lines], particle.linear_residuals(edges)[lines]
    spread = particle.covariance(
        particle.terms.ends[rows], particle.terms.jacobians[edges, :, dim:-1], np.arange(len(rows))
    )
    redundancy = (1 + 1e-9) * np.eye(dim) - np.einsum("pipj->pij", spread)[lines]
    before = (residuals * gains)[..., None]
    both = np.concatenate((before, before + redundancy @ (shifts * gains)[..., None]), -1)
    chi2 = np.abs((both * np.linalg.solve(redundancy, both)).sum(1))
    old, new = particle.noise.cost(chi2.T, dim)
    return np.asarray(old - new)
