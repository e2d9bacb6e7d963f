"""One set of particles through its life: birth, descent, merging, death and rebirth."""

import numpy as np
import torch

from measync_ros.arrays import Bools, Floats, Ints, spans, with_room
from measync_ros.graph.table import offsets_of
from measync_ros.lie.groups import Group
from measync_ros.settings import Settings
from measync_ros.solver.measures.birth import born
from measync_ros.solver.measures.flow import MeasureFlow, Start, device_of
from measync_ros.solver.measures.particles import MIN_WEIGHT, Particles
from measync_ros.solver.measures.pool import Pool
from measync_ros.solver.measures.pushforward import affordable
from measync_ros.solver.measures.rebirth import reborn, without_spares
from measync_ros.solver.measures.steps import FLOWS
from measync_ros.solver.measures.window import Window
from measync_ros.transport.ragged import owners

_REVIEW_ROUNDS = 12  # after new edges. In each, a correction travels one link further.
_REVIEWS_PER_ROUND = 256  # frames, those with the most unexplained mass first


class ParticleSystem:
    """Particles for all frames and potentials for all links, and a flow that moves a window's.

    They stay on the device. Only clouds that are born or changed on the host are sent there.
    """

    def __init__(self, group: Group, whole: Window, settings: Settings) -> None:
        self._group, self.joint = group, settings.coupling == "low_entropy"
        self._poses, self._weights, self._potentials = Pool(), Pool(), Pool()
        self._anchors: Ints = np.zeros(0, np.int64)
        self._suspects: Bools = np.zeros(0, bool)
        self.pruned: Floats = np.zeros(0)  # the weight that the limits cut from a frame
        self._frame_count = self._link_count = self._rounds = 0
        self._stored = 0  # of the flow's steps, those whose result is in the pools
        self.window: Window
        self.flow: MeasureFlow
        # A power under 1 has a local minimum for each way of blaming the links. Come from 1.
        if settings.cost_power < 1 and settings.descent == "preconditioned":
            settings = settings.model_copy(update={"cost_power": 1.0})
        self.enter(whole, settings)

    @property
    def counts(self) -> Ints:
        """How many particles each frame has."""
        return self._poses.counts[: self._frame_count]

    def particles(self, frames: Ints) -> Particles:
        """On the host, with no anchors that could be looked up among them."""
        self._store()
        poses, weights = (pool.read(frames).cpu().numpy() for pool in (self._poses, self._weights))
        return Particles(
            offsets_of(self.counts[frames]), self._anchors[frames], poses, weights, False
        )

    def within(self, window: Window) -> Particles:
        """Those of the window's frames that have been born, as the window numbers them."""
        if not self._frame_count:
            return Particles.of_no_frames(self._group.size, self.joint)
        own = self.particles(window.frames[window.frames < self._frame_count])
        anchors = window.frames.searchsorted(own.anchors)
        return Particles(own.offsets, anchors, own.poses, own.weights, self.joint)

    def enter(self, window: Window, settings: Settings) -> bool:
        """Go on in a window that has all new links and frames.

        Refuse, and change nothing, if its clouds are so large that some must be cut.
        """
        links, frames = window.links, window.frames
        birth = born(self._group, links, self.within(window), window.anchors, settings)
        particles, kept, counts = birth.particles, birth.kept, birth.particles.counts()
        if not window.is_whole:
            if affordable(links, counts, self.joint, settings.particles) < counts.max():
                return False
            for anchor, parents in birth.parents.items():
                self._split(frames[anchor], parents, particles.take(np.array([anchor])).weights)
        news = window.numbers >= self._link_count
        self._reserve(int(frames[-1]) + 1, self._link_count + int(news.sum()))
        self._anchors[frames] = frames[window.anchors]
        self.pruned[frames[~kept]] = 0.0
        self._suspects[frames[~kept]] = self._suspects[frames[links.ends[news]]] = True
        self.window, self._rounds = window, _REVIEW_ROUNDS
        self._adopt(particles, kept, settings)
        return True

    def suspect_all(self) -> None:
        """Let every frame be reborn, and not only those near a change."""
        self._suspects[:], self._rounds = True, _REVIEW_ROUNDS

    def refine(self, settings: Settings) -> bool:
        """After a descent, change what a descent cannot. Return whether to descend again."""
        if self.flow.settings.cost_power != settings.cost_power:
            self._adopt(self.flow.particles(), np.ones(len(self.window.frames), bool), settings)
            return True
        return self.thin(settings) or self._review(settings)

    def thin(self, settings: Settings) -> bool:
        """Merge twins and drop the weightless. Return whether there were any."""
        if self.joint and not self.window.is_whole:  # solutions may differ outside it
            return False
        before = self.flow.particles()
        after = before.merged(settings.mode_resolution, settings.length_scale)
        after = after.only(after.heaviest(settings.particles))
        kept = after.counts() == before.counts()
        if not kept.all():
            self._adopt(after, kept, settings)
        return not kept.all()

    def _review(self, settings: Settings) -> bool:
        """Try other clouds where mass is unexplained, and smaller ones. Return whether any won."""
        if self.joint or not self._rounds:
            return False
        window, links, particles = self.window, self.window.links, self.flow.particles()
        self._rounds -= 1
        self._suspects[window.frames[window.anchors]] = False
        unexplained = np.zeros(len(particles))
        np.maximum.at(unexplained, links.ends, (links.shares * self.flow.unexplained())[:, None])
        frames = np.flatnonzero(self._suspects[window.frames] & ~window.held)
        frames = frames[np.argsort(-unexplained[frames], kind="stable")[:_REVIEWS_PER_ROUND]]
        clouds = without_spares(self._group, links, particles, frames, settings) or reborn(
            self._group, links, particles, frames[unexplained[frames] >= MIN_WEIGHT], settings
        )
        if not clouds:
            self._suspects[window.frames[frames]] = False
            return False
        kept = np.ones(len(particles), bool)
        kept[list(clouds)] = False
        self._suspects[window.frames[links.ends[~kept[links.ends].all(-1)]]] = True
        self._adopt(particles.replaced(clouds, particles.anchors), kept, settings)
        return True

    def _split(self, anchor: int, parents: Ints, weights: Floats) -> None:
        """Copy a part's joint solutions. That happens at most once for each particle."""
        frames = np.flatnonzero(self._anchors[: self._frame_count] == anchor)
        poses = self._poses.read(frames).unflatten(0, (len(frames), -1))
        chosen, shares = (torch.from_numpy(a).to(poses.device) for a in (parents, weights))
        counts = np.full(len(frames), len(parents))
        self._poses.write(frames, counts, poses.index_select(1, chosen).flatten(0, 1))
        self._weights.write(frames, counts, shares.repeat(len(frames)))

    def _reserve(self, frames: int, links: int) -> None:
        self._frame_count, self._link_count = max(self._frame_count, frames), links
        self._anchors, self._suspects, self.pruned = (
            with_room(column, frames) for column in (self._anchors, self._suspects, self.pruned)
        )
        self._poses.reserve(frames)
        self._weights.reserve(frames)
        self._potentials.reserve(links)

    def _adopt(self, particles: Particles, kept: Bools, settings: Settings) -> None:
        """Start a flow from the window's `particles`, of which those `kept` are on the device."""
        self._store()
        window, counts = self.window, particles.counts()
        most = affordable(window.links, counts, self.joint, settings.particles)
        if most < counts.max():
            alive = particles.heaviest(most)
            cut = np.bincount(owners(particles.offsets), particles.shares() * ~alive)
            self.pruned[window.frames] += (1 - self.pruned[window.frames]) * cut
            particles = particles.only(alive)
            kept = kept & (particles.counts() == counts)
        device = device_of(window.links, particles, settings)
        changed = particles.take(np.flatnonzero(~kept))
        for pool, rows in ((self._poses, changed.poses), (self._weights, changed.weights)):
            if len(changed):
                pool.write(window.frames[~kept], changed.counts(), torch.from_numpy(rows))
        if window.is_whole:
            for pool in (self._poses, self._weights, self._potentials):
                pool.move_to(device)
        poses, weights = (p.read(window.frames).to(device) for p in (self._poses, self._weights))
        self.flow = FLOWS[settings.descent](
            self._group, window.links, particles, settings, Start(poses, weights, window.held)
        )
        self._stored = 0
        self._warm(kept)

    def _warm(self, kept: Bools) -> None:
        """Give the flow the potentials of the links whose frames have `kept` their clouds."""
        window, offsets = self.window, self.flow.push.offsets
        same = self._potentials.counts[window.numbers] == np.diff(offsets)
        if len(links := np.flatnonzero(same & kept[window.links.ends].all(-1))):
            ours = self.flow.divergence.potentials
            atoms = torch.from_numpy(spans(offsets[links], offsets[links + 1])).to(ours.device)
            ours[atoms] = self._potentials.read(window.numbers[links]).to(ours.device)

    def _store(self) -> None:
        """Copy what the flow has moved to the pools."""
        if not hasattr(self, "flow") or self.flow.steps == self._stored:
            return
        flow, window, self._stored = self.flow, self.window, self.flow.steps
        counts = self.counts[window.frames]
        self._poses.write(window.frames, counts, flow.poses)
        self._weights.write(window.frames, counts, flow.weights)
        atoms = np.diff(flow.push.offsets)
        self._potentials.write(window.numbers, atoms, flow.divergence.potentials)
