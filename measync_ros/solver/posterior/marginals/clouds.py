"""A frame's cloud: the product of the open bridges on its way and the ambiguities that move it."""

import numpy as np
import torch

from measync_ros.arrays import Floats, Ints, distinct
from measync_ros.graph.forest import inner
from measync_ros.graph.table import offsets_of
from measync_ros.lie.kernels import relative
from measync_ros.settings import Settings
from measync_ros.solver.objective import Marginals
from measync_ros.solver.posterior.association.cycles import between_stops
from measync_ros.solver.posterior.hypotheses.particle_set import ParticleSet
from measync_ros.solver.posterior.marginals.ambiguities import Ambiguities
from measync_ros.solver.posterior.marginals.mixtures import certain, compose
from measync_ros.solver.posterior.smoother.particle import Particle

_COINCIDENT = 1e-7  # m or rad. On the way only equal poses merge: a lever may part the others.


class CloudMaker:
    """Remembers the ambiguities, and the cloud beyond each open bridge, until the map changes."""

    def __init__(self, particles: ParticleSet) -> None:
        self._particles = particles
        self._beyond: dict[int, tuple[Floats, Floats, float]] = {}
        self._ambiguities = Ambiguities(particles)
        self._made_for = (
            0,
            0,
        )  # the particle set's version, and the particles to which clouds are cut

    def marginals(self, frames: Ints, settings: Settings) -> Marginals:
        """The clouds of `frames`."""
        base, most = self._particles.likeliest, 2 * settings.particles
        if self._made_for != (wanted := (self._particles.version, most)):
            self._beyond, self._ambiguities, self._made_for = (
                {},
                Ambiguities(self._particles),
                wanted,
            )
        uplinks = base.forest.uplinks[frames]
        if not len(frames) or (not self._particles.alternatives and (uplinks < 0).all()):
            return certain(base.poses(frames))

        levels: dict[int, list[int]] = {}
        unknown = set()
        for uplink in distinct(uplinks[uplinks >= 0]).tolist():
            while uplink >= 0 and uplink not in self._beyond and uplink not in unknown:
                unknown.add(uplink)
                levels.setdefault(int(base.forest.depths[uplink]), []).append(uplink)
                uplink = int(base.forest.uplinks[inner(base.terms, base.forest, uplink)])
        for depth in sorted(levels):
            self._cross(np.array(levels[depth]), most)
        clouds = self._clouds(frames, most)
        stay = certain(np.tile(np.eye(base.model.group.size), (len(frames), 1, 1)))
        return compose(
            clouds, np.arange(len(frames)), stay, settings.particles, settings.cloud_tolerance
        )

    def _cross(self, bridges: Ints, most: int) -> None:
        base = self._particles.likeliest
        inners, hypotheses = bridge_measures(base, bridges)
        before = self._clouds(inners, most)
        after = compose(before, np.arange(len(bridges)), hypotheses, most, _COINCIDENT)
        for k, bridge in enumerate(bridges.tolist()):
            rows = slice(after.offsets[k], after.offsets[k + 1])
            self._beyond[bridge] = after.poses[rows], after.weights[rows], after.pruned[k]

    def _clouds(self, frames: Ints, most: int) -> Marginals:
        """For frames whose uplinks' clouds are known."""
        base = self._particles.likeliest
        group, uplinks = base.model.group, base.forest.uplinks[frames]
        known, picks = np.unique(uplinks, return_inverse=True)
        at_anchor = np.eye(group.size)[None], np.ones(1), 0.0
        poses, shares, pruned = zip(
            *(self._beyond.get(g, at_anchor) for g in known.tolist()), strict=True
        )
        counts = np.array([len(share) for share in shares])
        starts = Marginals(
            offsets_of(counts), np.concatenate(poses), np.concatenate(shares), np.array(pruned)
        )
        entries = np.where(uplinks < 0, base.forest.anchors[frames], base.forest.outers[uplinks])
        onward = certain(relative(base.poses(entries), base.poses(frames)))
        clouds = compose(starts, picks, onward, most, _COINCIDENT)
        for offsets in self._ambiguities.offsets(frames):
            clouds = compose(clouds, np.arange(len(frames)), offsets, most, _COINCIDENT)
        return clouds


def bridge_measures(particle: Particle, bridges: Ints) -> tuple[Ints, Marginals]:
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
