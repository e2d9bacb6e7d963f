"""What the particles say of edges, and which ambiguities are still open."""

from collections.abc import Iterator

import numpy as np
import torch
from scipy.special import expit

from measync_ros.arrays import Floats, Ints
from measync_ros.estimates import Ambiguity, Verdicts
from measync_ros.graph.forest import route
from measync_ros.graph.table import offsets_of
from measync_ros.graph.terms import NONE
from measync_ros.solver.posterior.hypotheses.alternatives import (
    Alternative,
    ambiguities_of,
    moving,
    weights,
)
from measync_ros.solver.posterior.hypotheses.particle_set import ParticleSet
from measync_ros.solver.posterior.marginals.clouds import bridge_measures
from measync_ros.solver.posterior.smoother.weights import within_noise

_LISTED = 100  # the most open bridges listed: those that move the frame, then the latest
_DECIDED = 0.999  # with this prior on one hypothesis, an open bridge is no ambiguity to speak of


def verdicts(particles: ParticleSet, asked: Ints) -> Verdicts:
    """Posteriors from the alternatives where those disagree, and from the plan elsewhere."""
    base, model = particles.likeliest, particles.likeliest.model
    edges = model.graph.originals[asked]
    rows, counts = model.rows_of(edges), model.graph.offsets[edges + 1] - model.graph.offsets[edges]
    lines, twins = np.repeat(np.arange(len(edges)), counts), model.twins[rows]
    judged = base.decided(edges)[lines]
    plan = np.where(judged, base.decisions.plan[twins], model.masses[twins]) * (twins >= 0)

    # No loop is likelier to be true than its cluster is, or than its own residual allows.
    choices = base.terms.choices[edges]
    believed = (choices != NONE) & (model.none_masses[edges] > 0) & base.judged(edges)
    most, held = expit(base.decisions.odds[model.clusters[choices]]), believed[lines]
    if model.robust and believed.any():
        most[believed] *= within_noise(base, choices[believed])
    plan *= np.where(held, most[lines] / np.bincount(lines, plan)[lines].clip(1e-300), 1).clip(0, 1)

    starts = offsets_of(counts)
    for ambiguity, disputed in _disputes(particles, edges):
        shares = weights(ambiguity)
        for line in disputed:
            edge, own = int(edges[line]), slice(starts[line], starts[line + 1])
            chosen = int(base.terms.choices[edge])
            picks = np.array(
                [
                    chosen,
                    *(alternative.proposal.changes.get(edge, chosen) for alternative in ambiguity),
                ]
            )
            votes = (twins[own, None] == picks) & (picks != NONE)
            if base.forest.outers[edge] >= 0:  # an open bridge stands for all its hypotheses
                votes = np.where(picks == chosen, plan[own, None], votes)
            # The likeliest particle also stands for the like maps in which the edge is false.
            surest = plan[own].sum() if held[own.start] else 1.0
            plan[own] = votes @ shares
            plan[own] *= min(1.0, surest / max(plan[own].sum(), 1e-300))

    priors = model.priors[rows]
    unheard = (np.bincount(lines, plan, len(edges)) + model.none_masses[edges] == 0)[lines]
    plan = np.where(unheard, model.masses[twins] * (twins >= 0), plan)  # trusted, yet nothing fits
    posteriors = plan * priors / model.masses[twins].clip(1e-300)
    totals = np.bincount(lines, posteriors, len(edges))
    fallible = model.none_masses[edges] > 0
    posteriors /= np.where(fallible, totals.clip(1), totals.clip(1e-300))[lines]
    false = (1 - totals).clip(0) * fallible / model.none_masses[edges].clip(1e-300)
    posteriors = np.where(twins < 0, priors * false[lines], posteriors)
    chosen_ones = np.where(choices == NONE, -1, choices - model.graph.offsets[edges])
    none = model.none_priors[edges]
    return Verdicts(asked, starts, priors, posteriors, none, none * false, chosen_ones)


def _disputes(particles: ParticleSet, edges: Ints) -> Iterator[tuple[list[Alternative], list[int]]]:
    """The ambiguities that dispute some of `edges`, with the positions of those."""
    born = [one for one in particles.alternatives if one.count]
    born = [one for one in born if not particles.in_block(one.proposal)]  # their plan has it all
    disputed = [edge for alternative in born for edge in alternative.proposal.changes]
    lines = np.flatnonzero(np.isin(edges, disputed)).tolist() if born else []
    positions = list(zip(lines, edges[lines].tolist(), strict=True))
    for ambiguity in ambiguities_of(born) if lines else []:
        own = {edge for alternative in ambiguity for edge in alternative.proposal.changes}
        if found := [line for line, edge in positions if edge in own]:
            yield ambiguity, found


def ambiguities(particles: ParticleSet, frame: int) -> list[Ambiguity]:
    """Each ambiguity among alternatives, and each open bridge."""
    base, found = particles.likeliest, []
    model, forest, size = base.model, base.forest, base.model.group.size
    movers = set(moving(particles.alternatives, asked := np.array([frame])))
    for ambiguity in ambiguities_of(
        [alternative for alternative in particles.alternatives if alternative.count]
    ):
        edges = sorted({edge for alternative in ambiguity for edge in alternative.proposal.changes})
        moves = [
            alternative.offsets_of(asked, size)
            for alternative in ambiguity
            if alternative in movers
        ]
        reach = _reach(particles, np.concatenate(moves)).max(0) if moves else np.zeros(2)
        found.append(_ambiguity(particles, edges, weights(ambiguity), reach))

    on_the_way = route(base.terms, forest, frame, forest.anchors[frame])[:, 0]
    bridges = np.concatenate((on_the_way, np.flatnonzero(forest.outers >= 0)[::-1]))
    bridges = bridges[model.masses[model.heaviest[bridges]] + model.none_masses[bridges] < _DECIDED]
    bridges = np.array(list(dict.fromkeys(bridges[: 2 * _LISTED].tolist()))[:_LISTED], np.int64)
    if len(bridges):
        inners, options = bridge_measures(base, bridges)
        lines, pose = (
            np.repeat(np.arange(len(bridges)), np.diff(options.offsets)),
            base.poses(asked),
        )
        onward = np.linalg.solve(base.poses(forest.outers[bridges]), pose)[lines]
        offsets = np.linalg.solve(pose, base.poses(inners)[lines] @ options.poses @ onward)
        reaches = np.maximum.reduceat(
            _reach(particles, np.asarray(offsets, np.float64)), options.offsets[:-1]
        )
        reaches *= np.isin(bridges, on_the_way)[:, None]
        for k, bridge in enumerate(bridges.tolist()):
            shares = options.weights[options.offsets[k] : options.offsets[k + 1]]
            found.append(_ambiguity(particles, [bridge], shares, reaches[k]))
    return found


def _reach(particles: ParticleSet, offsets: Floats) -> Floats:
    """(offsets, 2): how far each moves, and how far it turns."""
    group = particles.likeliest.model.group
    errors = np.zeros((len(offsets), 6))
    errors[:, group.axes] = group.error(torch.from_numpy(offsets)).numpy()
    return np.asarray(np.linalg.norm(errors.reshape(-1, 2, 3), axis=2))


def _ambiguity(
    particles: ParticleSet, edges: list[int], shares: Floats, reach: Floats
) -> Ambiguity:
    model = particles.likeliest.model
    ends = model.graph.ends[[row for edge in edges for row in model.options(edge)]]
    frames = tuple(dict.fromkeys(model.graph.ids[ends.ravel()].tolist()))
    return Ambiguity(
        tuple(edges), frames, tuple(sorted(shares.tolist(), reverse=True)), *reach.tolist()
    )
