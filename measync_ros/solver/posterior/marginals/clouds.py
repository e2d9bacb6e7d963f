"""A frame's cloud: the product of the open bridges on its way and the ambiguities that move it.

The product is carried along as samples, and reduced to a few particles only at the frame.
"""

from dataclasses import replace

import numpy as np
import torch

from measync_ros.arrays import Floats, Ints, spans
from measync_ros.graph.forest import inner
from measync_ros.graph.table import offsets_of
from measync_ros.lie.kernels import relative
from measync_ros.settings import Settings
from measync_ros.solver.mixtures import certain, compose, mixed, reduced
from measync_ros.solver.objective import Marginals
from measync_ros.solver.posterior.association.cycles import between_stops
from measync_ros.solver.posterior.hypotheses.alternatives import Alternative, moving
from measync_ros.solver.posterior.hypotheses.particle_set import ParticleSet
from measync_ros.solver.posterior.marginals.ambiguities import Ambiguities, Choice
from measync_ros.solver.posterior.marginals.variants import conditioned
from measync_ros.solver.posterior.smoother.particle import Particle

_SAMPLES = 512  # their error is then less than that of reducing a Gaussian to 16 particles
_ROOM = 2**18  # samples that are worked on at once, and that are remembered: 32 MB each
_CHECKPOINT = 64  # on a chain of open bridges, the samples beyond every so many are never forgotten


class CloudMaker:
    """Remembers the ambiguities, and the samples beyond open bridges, until the map changes."""

    def __init__(self, particles: ParticleSet) -> None:
        self._particles, self._ambiguities = particles, Ambiguities(particles)
        self._samplers: dict[tuple[Alternative, ...], _Sampler] = {}
        self._made_for = 0, 0  # the particle set's version, and the number of samples

    def marginals(self, frames: Ints, settings: Settings) -> Marginals:
        """The clouds of `frames`."""
        particles, most = self._particles, max(_SAMPLES, 2 * settings.particles)
        if self._made_for != (particles.version, most):
            self._samplers, self._ambiguities = {}, Ambiguities(particles)
            self._made_for = particles.version, most
        forest = particles.likeliest.forest
        depths = np.where(forest.uplinks[frames] < 0, 0, forest.depths[forest.uplinks[frames]])
        if not (depths.any() or moving(particles.alternatives, frames)):
            return certain(particles.likeliest.poses(frames))

        order = np.argsort(depths, kind="stable")
        sizes = np.minimum(8 << depths[order].clip(max=16), most)  # a guess at each one's samples
        batches = np.split(frames[order], np.flatnonzero(np.diff(sizes.cumsum() // _ROOM)) + 1)
        parts = [
            reduced(self._samples(batch, most), settings.particles, settings.cloud_tolerance)
            for batch in batches
        ]
        return _picked(parts, np.argsort(order))

    def _samples(self, frames: Ints, most: int) -> Marginals:
        conditions = self._ambiguities.conditions(frames)
        for given in (one.given for one in conditions if one.given not in self._samplers):
            variant = conditioned(self._particles.likeliest, given)
            self._samplers[given] = _Sampler(variant, self._ambiguities, most)
        parts = [self._samplers[one.given].samples(frames) for one in conditions]
        samples = mixed(parts, np.array([one.weight for one in conditions]))
        return replace(samples, pruned=1 - (1 - samples.pruned) * (1 - conditions[0].pruned))


class _Sampler:
    """The belief under one condition, in which all else is independent."""

    def __init__(self, particle: Particle, ambiguities: Ambiguities, most: int) -> None:
        self._particle, self._ambiguities, self._most = particle, ambiguities, most
        self._beyond = {-1: certain(np.eye(particle.model.group.size)[None])}  # by open bridge

    def samples(self, frames: Ints) -> Marginals:
        terms, forest = self._particle.terms, self._particle.forest
        if len(self._beyond) * self._most > _ROOM:
            self._forget(list(self._beyond)[1:])
        wanted, levels = set(forest.uplinks[frames].tolist()), dict[int, set[int]]()
        for bridge in wanted - self._beyond.keys():
            while bridge not in self._beyond:
                if bridge in (level := levels.setdefault(int(forest.depths[bridge]), set())):
                    break
                level.add(bridge)
                bridge = int(forest.uplinks[inner(terms, forest, bridge)])
        for depth in sorted(levels):
            self._cross(np.array(list(levels[depth])))
            self._forget([bridge for bridge in levels.get(depth - 1, ()) if bridge not in wanted])
        return self._within(frames)

    def _forget(self, bridges: list[int]) -> None:
        for bridge in bridges:
            if self._particle.forest.depths[bridge] % _CHECKPOINT:
                del self._beyond[bridge]

    def _cross(self, bridges: Ints) -> None:
        inners, hypotheses = bridge_measures(self._particle, bridges)
        lines = np.arange(len(bridges))
        after = compose(self._within(inners), lines, hypotheses, self._most, 2 * bridges)
        for k, bridge in enumerate(bridges.tolist()):
            rows = slice(*after.offsets[k : k + 2])
            bounds, pruned = np.array([0, rows.stop - rows.start]), after.pruned[k : k + 1]
            self._beyond[bridge] = Marginals(bounds, after.poses[rows], after.weights[rows], pruned)

    def _within(self, frames: Ints) -> Marginals:
        """For frames beyond bridges that have been crossed."""
        particle, lines = self._particle, np.arange(len(frames))
        known, picks = np.unique(particle.forest.uplinks[frames], return_inverse=True)
        entered = _joined([self._beyond[bridge] for bridge in known.tolist()])
        onward = certain(relative(*particle.poses(stretches(particle, frames).T.copy())))
        clouds = compose(entered, picks, onward, self._most, lines)
        turns, rounds = np.zeros(len(frames), np.int64), dict[int, list[tuple[Choice, Ints]]]()
        for choice, moved in self._ambiguities.local(frames, particle.forest.uplinks):
            turns[moved] = turn = int(turns[moved].max()) + 1
            rounds.setdefault(turn, []).append((choice, moved))
        for found in rounds.values():  # ambiguities that move different frames go in together
            offsets, seeds = _offsets(frames, found, particle.model.group.size)
            clouds = compose(clouds, lines, offsets, self._most, seeds)
        return clouds


def stretches(particle: Particle, frames: Ints) -> Ints:
    """(frames, 2): the outer end of each one's last open bridge, or its anchor; and itself."""
    forest, uplinks = particle.forest, particle.forest.uplinks[frames]
    entries = np.where(uplinks < 0, forest.anchors[frames], forest.outers[uplinks])
    return np.stack((entries, frames), 1)


def bridge_measures(particle: Particle, bridges: Ints) -> tuple[Ints, Marginals]:
    """The inner end of each open bridge, and the measure of its outer end as seen from there."""
    model, outers = particle.model, particle.forest.outers[bridges]
    inners = particle.terms.ends[particle.terms.choices[bridges]].sum(1) - outers
    rows = model.usable(bridges)
    bounds = np.append(model.firsts(rows), len(rows))
    stops = np.stack((inners, outers), 1).repeat(np.diff(bounds), 0)
    poses, _, backward = between_stops(particle, rows, stops)
    if backward.any():
        poses[backward] = model.group.inverse(torch.from_numpy(poses[backward])).numpy()
    totals = np.add.reduceat(model.masses[rows], bounds[:-1]).repeat(np.diff(bounds))
    return inners, Marginals(bounds, poses, model.masses[rows] / totals, np.zeros(len(bridges)))


def _offsets(frames: Ints, found: list[tuple[Choice, Ints]], size: int) -> tuple[Marginals, Ints]:
    """The measure by which each frame is moved, and a seed that no bridge has."""
    counts, seeds = np.ones((2, len(frames)), np.int64)
    for choice, lines in found:
        counts[lines], seeds[lines] = len(choice.odds), 2 * min(choice.scope, default=0) + 1
    bounds, pruned = offsets_of(counts), np.zeros(len(frames))
    poses: Floats = np.tile(np.eye(size), (bounds[-1], 1, 1))
    shares = np.ones(bounds[-1])
    for choice, lines in found:
        rows = bounds[lines, None] + np.arange(len(choice.odds))
        poses[rows], shares[rows] = choice.offsets(frames[lines]), choice.odds
        pruned[lines] = choice.pruned
    return Marginals(bounds, poses, shares, pruned), seeds


def _joined(parts: list[Marginals]) -> Marginals:
    if len(parts) == 1:
        return parts[0]
    columns = ((np.diff(one.offsets), one.poses, one.weights, one.pruned) for one in parts)
    counts, poses, weights, pruned = map(np.concatenate, zip(*columns, strict=True))
    return Marginals(offsets_of(counts), poses, weights, pruned)


def _picked(parts: list[Marginals], lines: Ints) -> Marginals:
    """Those of all the parts' clouds."""
    every = _joined(parts)
    starts, stops = every.offsets[lines], every.offsets[lines + 1]
    rows, offsets = spans(starts, stops), offsets_of(stops - starts)
    return Marginals(offsets, every.poses[rows], every.weights[rows], every.pruned[lines])
