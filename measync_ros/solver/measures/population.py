"""One set of particles through its life: birth, descent, merging, death and rebirth."""

import numpy as np

from measync_ros.arrays import Bools, Floats, Ints
from measync_ros.lie.groups import Group
from measync_ros.settings import Settings
from measync_ros.solver.measures.birth import born
from measync_ros.solver.measures.flow import MeasureFlow
from measync_ros.solver.measures.links import Links
from measync_ros.solver.measures.particles import MIN_WEIGHT, Particles
from measync_ros.solver.measures.pushforward import affordable
from measync_ros.solver.measures.rebirth import reborn, without_spares
from measync_ros.solver.measures.steps import FLOWS
from measync_ros.transport.ragged import owners

_REVIEW_ROUNDS = 12  # after new edges. In each, a correction travels one link further.
_REVIEWS_PER_ROUND = 256  # frames, those with the most unexplained mass first


class Population:
    """Particles for all frames, and the flow that moves them."""

    def __init__(self, group: Group, links: Links, anchors: Ints, settings: Settings) -> None:
        self._group = group
        nobody = Particles.of_no_frames(group.size, settings.coupling == "low_entropy")
        particles, _ = born(group, links, nobody, anchors, settings)
        self.pruned: Floats = np.zeros(len(anchors))  # the weight that the limits cut from a frame
        # A power under 1 has a local minimum for each way of blaming the links. Come from 1.
        convex = settings
        if settings.cost_power < 1 and settings.descent == "preconditioned":
            convex = settings.model_copy(update={"cost_power": 1.0})
        self.flow: MeasureFlow = self._flow(links, particles, convex)
        self._suspects, self._rounds = np.ones(len(anchors), bool), _REVIEW_ROUNDS

    def grow(self, links: Links, anchors: Ints, settings: Settings) -> None:
        """Go on with more links and frames, or with another limit on the particles."""
        particles, kept = born(self._group, links, self.flow.particles(), anchors, settings)
        added = (0, len(anchors) - len(self.pruned))
        self.pruned = np.pad(self.pruned, added) * kept
        self._suspects = np.pad(self._suspects, added) | ~kept
        self._suspects[links.ends[len(self.flow.links) :]] = True
        self._rounds = _REVIEW_ROUNDS
        self._adopt(links, particles, kept, settings)

    def suspect_all(self) -> None:
        """Let every frame be reborn, and not only those near a change."""
        self._suspects[:], self._rounds = True, _REVIEW_ROUNDS

    def refine(self, settings: Settings) -> bool:
        """After a descent, change what a descent cannot. Return whether to descend again."""
        flow = self.flow
        if flow.settings.cost_power != settings.cost_power:
            self._adopt(flow.links, flow.particles(), np.ones(len(self.pruned), bool), settings)
            return True
        return self.thin(settings) or self._review(settings)

    def thin(self, settings: Settings) -> bool:
        """Merge twins and drop the weightless. Return whether there were any."""
        before = self.flow.particles()
        after = before.merged(settings.mode_resolution, settings.length_scale)
        after = after.only(after.heaviest(settings.particles))
        kept = after.counts() == before.counts()
        if not kept.all():
            self._adopt(self.flow.links, after, kept, settings)
        return not kept.all()

    def _review(self, settings: Settings) -> bool:
        """Try other clouds where mass is unexplained, and smaller ones. Return whether any won."""
        links, particles = self.flow.links, self.flow.particles()
        if particles.joint or not self._rounds:
            return False
        self._rounds -= 1
        self._suspects[particles.anchors] = False
        unexplained = np.zeros(len(particles))
        np.maximum.at(unexplained, links.ends, (links.shares * self.flow.unexplained())[:, None])
        frames = np.flatnonzero(self._suspects)
        frames = frames[np.argsort(-unexplained[frames], kind="stable")[:_REVIEWS_PER_ROUND]]
        clouds = without_spares(self._group, links, particles, frames, settings) or reborn(
            self._group, links, particles, frames[unexplained[frames] >= MIN_WEIGHT], settings
        )
        if not clouds:
            self._suspects[frames] = False
            return False
        kept = np.ones(len(particles), bool)
        kept[list(clouds)] = False
        self._suspects[links.ends[~kept[links.ends].all(-1)]] = True
        self._adopt(links, particles.replaced(clouds, particles.anchors), kept, settings)
        return True

    def _adopt(self, links: Links, particles: Particles, kept: Bools, settings: Settings) -> None:
        flow = self._flow(links, particles, settings)
        flow.inherit(self.flow, kept & (flow.particles().counts() == particles.counts()))
        self.flow = flow

    def _flow(self, links: Links, particles: Particles, settings: Settings) -> MeasureFlow:
        most = affordable(links, particles.counts(), particles.joint, settings.particles)
        if most < particles.counts().max():
            alive = particles.heaviest(most)
            cut = np.bincount(owners(particles.offsets), particles.shares() * ~alive)
            self.pruned += (1 - self.pruned) * cut
            particles = particles.only(alive)
        return FLOWS[settings.descent](self._group, links, particles, settings)
