"""A frame's cloud: the product of the open bridges on its way and the doubts that move it."""

import numpy as np
import torch

from measync_ros.arrays import Floats, Ints, distinct
from measync_ros.graph.forest import inner
from measync_ros.graph.table import offsets_of
from measync_ros.lie.kernels import relative
from measync_ros.settings import Settings
from measync_ros.solver.objective import Marginals
from measync_ros.solver.posterior.association.cycles import between_stops
from measync_ros.solver.posterior.hypotheses.population import Population
from measync_ros.solver.posterior.marginals.doubts import Doubts
from measync_ros.solver.posterior.marginals.mixtures import certain, compose
from measync_ros.solver.posterior.smoother.particle import Particle

_COINCIDENT = 1e-7  # m or rad. On the way only equal poses merge: a lever may part the others.


class CloudMaker:
    """Remembers the doubts, and the cloud beyond each open bridge, until the map changes."""

    def __init__(self, population: Population) -> None:
        self._population = population
        self._beyond: dict[int, tuple[Floats, Floats, float]] = {}
        self._doubts = Doubts(population)
        self._made_for = 0, 0  # the population's version, and the particles to which clouds are cut

    def marginals(self, frames: Ints, settings: Settings) -> Marginals:
        """The clouds of `frames`."""
        base, most = self._population.likeliest, 2 * settings.particles
        if self._made_for != (wanted := (self._population.version, most)):
            self._beyond, self._doubts, self._made_for = {}, Doubts(self._population), wanted
        gates = base.forest.gates[frames]
        if not len(frames) or (not self._population.rivals and (gates < 0).all()):
            return certain(base.poses(frames))

        levels: dict[int, list[int]] = {}
        unknown = set()
        for gate in distinct(gates[gates >= 0]).tolist():
            while gate >= 0 and gate not in self._beyond and gate not in unknown:
                unknown.add(gate)
                levels.setdefault(int(base.forest.depths[gate]), []).append(gate)
                gate = int(base.forest.gates[inner(base.terms, base.forest, gate)])
        for depth in sorted(levels):
            self._cross(np.array(levels[depth]), most)
        clouds = self._clouds(frames, most)
        stay = certain(np.tile(np.eye(base.model.group.size), (len(frames), 1, 1)))
        return compose(
            clouds, np.arange(len(frames)), stay, settings.particles, settings.cloud_tolerance
        )

    def _cross(self, bridges: Ints, most: int) -> None:
        base = self._population.likeliest
        inners, hypotheses = swings(base, bridges)
        before = self._clouds(inners, most)
        after = compose(before, np.arange(len(bridges)), hypotheses, most, _COINCIDENT)
        for k, bridge in enumerate(bridges.tolist()):
            rows = slice(after.offsets[k], after.offsets[k + 1])
            self._beyond[bridge] = after.poses[rows], after.weights[rows], after.pruned[k]

    def _clouds(self, frames: Ints, most: int) -> Marginals:
        """For frames whose gates' clouds are known."""
        base = self._population.likeliest
        group, gates = base.model.group, base.forest.gates[frames]
        known, picks = np.unique(gates, return_inverse=True)
        at_anchor = np.eye(group.size)[None], np.ones(1), 0.0
        poses, shares, pruned = zip(
            *(self._beyond.get(g, at_anchor) for g in known.tolist()), strict=True
        )
        counts = np.array([len(share) for share in shares])
        starts = Marginals(
            offsets_of(counts), np.concatenate(poses), np.concatenate(shares), np.array(pruned)
        )
        entries = np.where(gates < 0, base.forest.anchors[frames], base.forest.outers[gates])
        onward = certain(relative(base.poses(entries), base.poses(frames)))
        clouds = compose(starts, picks, onward, most, _COINCIDENT)
        for offsets in self._doubts.offsets(frames):
            clouds = compose(clouds, np.arange(len(frames)), offsets, most, _COINCIDENT)
        return clouds


def swings(particle: Particle, bridges: Ints) -> tuple[Ints, Marginals]:
    """The inner end of each open bridge, and the measure of its outer end as seen from there."""
    model, outers = particle.model, particle.forest.outers[bridges]
    inners = particle.terms.ends[particle.terms.choices[bridges]].sum(1) - outers
    rows = model.usable(bridges)
    bounds = np.append(model.firsts(rows), len(rows))
    stops = np.stack((inners, outers), 1).repeat(np.diff(bounds), 0)
    poses, _, backward = between_stops(particle, rows, stops)
    poses[backward] = model.group.inverse(torch.from_numpy(poses[backward])).numpy()
    shares = model.masses[rows] / np.add.reduceat(model.masses[rows], bounds[:-1]).repeat(
        np.diff(bounds)
    )
    return inners, Marginals(bounds, poses, shares, np.zeros(len(bridges)))
