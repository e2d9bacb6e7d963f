"""Joint configurations of some frames: one pick at each open bridge and ambiguity on their ways."""

from functools import cache, partial

import numpy as np
import torch

from measync_ros.arrays import Floats, Ints, distinct
from measync_ros.graph.forest import route
from measync_ros.graph.table import offsets_of
from measync_ros.lie.kernels import relative
from measync_ros.solver.joint import Steps, likeliest
from measync_ros.solver.objective import Configurations
from measync_ros.solver.posterior.association.cycles import between_stops
from measync_ros.solver.posterior.hypotheses.alternatives import Alternative
from measync_ros.solver.posterior.hypotheses.particle_set import ParticleSet
from measync_ros.solver.posterior.marginals.ambiguities import Ambiguities
from measync_ros.solver.posterior.marginals.clouds import bridge_measures, stretches
from measync_ros.solver.posterior.marginals.variants import bent_edges, conditioned, refactored
from measync_ros.solver.posterior.smoother.particle import Particle

_STRETCHES = 16  # whose covariances one solve gives


def joint(particles: ParticleSet, frames: Ints, count: int, tolerance: float) -> Configurations:
    """The `count` likeliest. The likeliest particle's factor must be up to date."""
    base, ambiguities = particles.likeliest, Ambiguities(particles)
    conditions = ambiguities.conditions(frames)
    ways = [_Ways(base, one.given, ambiguities, frames) for one in conditions]
    poses, weights, logs, picks = [], [], [], []
    for condition, own in zip(conditions, ways, strict=True):
        chosen, shares, probabilities = own.steps.sampled(count, len(conditions))
        poses.append(own.steps.poses(chosen))
        weights.append(shares * condition.weight)
        logs.append(probabilities + condition.log_probability)
        picks.append(chosen)
    every, starts = np.concatenate(poses), offsets_of(np.array([len(own) for own in logs]))
    found, masses = likeliest(every, np.hstack(weights), np.hstack(logs), count, tolerance)
    owners = np.searchsorted(starts, found, "right") - 1
    covariances = [
        ways[k].covariances(picks[k][way - starts[k]]) for k, way in zip(owners, found, strict=True)
    ]
    kept = (1 - conditions[0].pruned) * np.prod([1 - one.pruned for one in ways[0].choices])
    return Configurations(
        masses + np.log(kept), every[found], np.array(covariances) * base.noise.scale
    )


class _Ways:
    """From the anchors to the frames, under one condition.

    A way alternates between stretches and open bridges, whose errors are independent. The steps are
    the stretches, then the offsets by which ambiguities reshape those, then the bridges.
    """

    def __init__(
        self, base: Particle, given: tuple[Alternative, ...], ambiguities: Ambiguities, frames: Ints
    ) -> None:
        self._base, self._given, self._bent = base, given, cache(partial(bent_edges, base))
        particle = conditioned(base, given)
        terms, forest, size = particle.terms, particle.forest, base.model.group.size
        routes = [route(terms, forest, frame, forest.anchors[frame])[:, 0] for frame in frames]
        bridges = distinct(np.concatenate(routes))
        inners, measures = bridge_measures(particle, bridges)
        targets = np.concatenate((inners, frames))
        self._pairs = stretches(particle, targets)
        local = list(ambiguities.local(targets, forest.uplinks))
        self.choices = [choice for choice, _ in local]

        # Each block of steps: their targets, their choice, their numbers of options, and those.
        lines, ones = np.arange(len(targets)), np.ones(len(targets), np.int64)
        blocks = [(lines, -ones, ones, relative(*particle.poses(self._pairs.T.copy())))]
        for k, (choice, moved) in enumerate(local):
            offsets = choice.offsets(targets[moved]).reshape(-1, size, size)
            blocks.append((moved, k * ones[moved], len(choice.odds) * ones[moved], offsets))
        crossed = lines[: len(bridges)]
        blocks.append((crossed, len(local) + crossed, np.diff(measures.offsets), measures.poses))
        owners, choices, counts, options = map(np.concatenate, zip(*blocks, strict=True))

        uplinks, first = forest.uplinks[targets], len(owners) - len(bridges)
        parents = [np.where(uplinks < 0, -1, first + np.searchsorted(bridges, uplinks))]
        self._lasts = lines.copy()  # the step that reaches each target
        for moved, *_ in blocks[1:-1]:
            numbers = sum(map(len, parents)) + np.arange(len(moved))
            parents.append(self._lasts[moved])
            self._lasts[moved] = numbers
        parents.append(self._lasts[crossed])
        depths = np.where(uplinks < 0, 0, forest.depths[uplinks])
        self.steps = Steps(
            np.concatenate(parents),
            np.argsort(depths[owners], kind="stable"),
            choices,
            offsets_of(counts)[:-1],
            options,
            self._lasts[len(bridges) :],
            [one.odds for one in self.choices]
            + np.split(measures.weights, measures.offsets[1:])[:-1],
        )
        own = _bridge_covariances(particle, bridges, inners, np.diff(measures.offsets))
        self._noises = np.concatenate((np.zeros((len(options) - len(own), *own.shape[1:])), own))
        self._spreads: dict[tuple[Alternative, ...], Floats] = {}

    def covariances(self, picks: Ints) -> Floats:
        """Of the frames, for one combination, at the stated noise."""
        local = (one.members[k - 1] for one, k in zip(self.choices, picks, strict=False) if k)
        if (given := (*self._given, *local)) not in self._spreads:
            variant = refactored(self._base, {one: self._bent(one) for one in given}, self._pairs)
            self._spreads[given] = _spreads(variant, self._pairs)
        rows = self.steps.rows(picks)
        noises = self._noises[rows]
        noises[self._lasts] = self._spreads[given]
        return self.steps.covariances(rows, noises)


def _spreads(particle: Particle, pairs: Ints) -> Floats:
    dim = particle.model.group.dim
    spreads, lines = np.zeros((len(pairs), dim, dim)), np.flatnonzero(pairs[:, 0] != pairs[:, 1])
    for start in range(0, len(lines), _STRETCHES):
        some = lines[start : start + _STRETCHES]
        spreads[some] = particle.spreads(pairs[some])
    return spreads


def _bridge_covariances(particle: Particle, bridges: Ints, inners: Ints, counts: Ints) -> Floats:
    """For each usable row: of its bridge's outer end against the inner, in the outer's axes."""
    model, rows = particle.model, particle.model.usable(bridges)
    stops = np.stack((inners, particle.forest.outers[bridges]), 1).repeat(counts, 0)
    poses, levers, backward = between_stops(particle, rows, stops)
    levers[backward] = poses[backward] @ levers[backward]
    roots = model.group.adjoint(torch.from_numpy(levers)).numpy() @ np.linalg.inv(model.roots[rows])
    return np.asarray(roots @ roots.swapaxes(1, 2))
