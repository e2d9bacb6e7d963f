"""Sinkhorn-Sync and MMD-Sync behind the solver's seam."""

from dataclasses import replace

import numpy as np

from measync_ros.arrays import Bools, Floats, IndexSet, Ints, with_room
from measync_ros.estimates import Ambiguity, StopReason, Verdicts
from measync_ros.graph.store import Graph
from measync_ros.settings import Settings
from measync_ros.solver.joint import Steps, likeliest
from measync_ros.solver.measures.ambiguities import ambiguities
from measync_ros.solver.measures.birth import anchors_of
from measync_ros.solver.measures.covariances import Covariances
from measync_ros.solver.measures.flow import MeasureFlow
from measync_ros.solver.measures.links import Links, links_of
from measync_ros.solver.measures.particle_system import ParticleSystem
from measync_ros.solver.measures.particles import MIN_WEIGHT, Particles
from measync_ros.solver.measures.rebirth import CLEARLY_LOWER, link_losses
from measync_ros.solver.measures.verdicts import chosen_rows, links_at, unexplained, verdicts
from measync_ros.solver.measures.window import GrowingLinks, Window
from measync_ros.solver.mixtures import reduced
from measync_ros.solver.objective import Configurations, Marginals
from measync_ros.solver.rpgd import Effort, rpgd

# Short of a thorough update, a challenger is born only once the links have grown by this factor,
# which keeps its cost per edge constant, or while they are so few that it costs milliseconds.
_CHALLENGER_GROWTH = 1.25
_UNEXPLAINED = 0.05  # of an edge's weight: less may be the blur of the plan
_FEW_LINKS = 64  # so few are also not worth a window


class MeasureObjective:
    """Makes each edge's pushed-forward particles match its hypotheses, as measures.

    An update that closes no loop works in a window around its new frames.
    Particles that were born edge by edge can be stuck with an early choice. So a second system,
    born from the whole graph, challenges them now and then, and a clearly lower loss wins.
    """

    noise_scale = 1.0  # the ground cost has no use for the size of a covariance
    noise_scales = ()
    backlog = 0  # `branch` takes in every edge at once

    def __init__(self, graph: Graph, settings: Settings) -> None:
        self.settings, self._graph = settings, graph
        self._links = GrowingLinks(links_of(graph, np.arange(0), settings))
        self._anchors: Ints = np.zeros(0, np.int64)  # with spare rows
        self._frames = self._edges = 0  # taken in so far
        self._limit = settings.particles  # that the particle system was born under
        self._system: ParticleSystem
        self._challenger: ParticleSystem | None = None
        self._challenged_at = 0  # links, when a particle system was last born from them all
        self._reviewed = self._at_rest = True
        self._touched, self._judged = IndexSet(), IndexSet()
        self._unchecked, self._unexplained = IndexSet(), set[int]()  # links
        self._covariances = Covariances(graph, self._links, self._chosen_rows)

    @property
    def flow(self) -> MeasureFlow:
        """What the descent moves."""
        return self._system.flow

    def branch(self, effort: Effort) -> bool:
        """Give particles to the frames of all new edges, and choose the window to descend in."""
        graph, settings = self._graph, self.settings
        if graph.edge_count != self._edges or settings.particles != self._limit:
            self._take_in(effort)
        elif effort.thorough and not self._system.window.is_whole:
            self._system.enter(self._whole(), settings)
        window, self._at_rest = self._system.window, False
        self._touched.add(window.frames)
        self._judged.add(window.links.edges)
        self._unchecked.add(window.numbers)
        self._covariances.forget(None if window.is_whole else window.frames[~window.held])
        return True

    def prune(self, effort: Effort) -> bool:
        """Merge and kill; failing that give rebirth; failing that let a challenger try."""
        system, settings = self._system, self.settings
        if effort.thorough and not self._reviewed:
            system.suspect_all()
            self._reviewed, self._challenged_at = True, 0
        if settings.descent == "plain":
            system.thin(settings)
        elif system.refine(settings) or self._challenge(effort):
            return True
        self.flow.renew()
        self._at_rest = True
        return False

    def take_touched(self) -> Ints:
        """The frames of the windows since the last call."""
        return self._touched.take()

    def take_judged(self) -> Ints:
        """The edges of the windows since the last call."""
        return self._judged.take()

    def reached(self, frames: Ints) -> Bools:
        """`branch` takes in every edge at once."""
        return frames < self._frames

    def anchors(self, frames: Ints) -> Ints:
        """The origin of each frame's part of the graph."""
        return self._anchors[frames]

    def likeliest(self, frames: Ints) -> Floats:
        """Each frame's heaviest particle, which under either coupling form a joint solution."""
        particles = self._particles(frames)
        return particles.poses[particles.ranked()[particles.offsets[:-1]]]

    def covariance(self, frame: int) -> Floats:
        """The spread of a frame's likeliest pose within its mode."""
        return self._covariances.of(frame, self._anchors[: self._frames])

    def marginals(self, frames: Ints) -> Marginals:
        """The clouds of `frames`. Joint solutions that agree on a frame are one particle there."""
        settings = self.settings
        clouds = self._particles(frames)
        clouds = clouds.merged(settings.mode_resolution, settings.length_scale)
        pruned = self._system.pruned[frames] if self._edges else np.zeros(0)
        every = Marginals(clouds.offsets, clouds.poses, clouds.weights, pruned)
        return reduced(every, settings.particles, 0.0)

    def joint(self, frames: Ints, count: int) -> Configurations:
        """Each frame picks a particle or, if they are joint, each part of the graph does."""
        links, particles = self._around(np.arange(len(self._links.all)))
        holders = particles.anchors[frames] if particles.joint else frames
        holders, choices = np.unique(holders, return_inverse=True)
        lines, odds = np.arange(len(frames)), [particles[holder].weights for holder in holders]
        starts, none = particles.offsets[frames], np.full(len(frames), -1)
        steps = Steps(none, lines, choices, starts, particles.poses, lines, odds)
        picks, weights, logs = steps.sampled(count)
        poses = steps.poses(picks)
        found, masses = likeliest(poses, weights, logs, count, self.settings.mode_resolution)
        covariances, slots = [], particles.slots()
        for rows in map(steps.rows, picks[found]):
            mode = replace(particles, weights=particles.shares() + np.isin(slots, slots[rows]))
            chosen = chosen_rows(self._graph.group, links, mode, self.settings)
            covariances.append(self._covariances.solved(chosen, frames, particles.anchors))
        kept = np.log1p(-self._system.pruned[holders].clip(max=1 - 1e-15)).sum()
        return Configurations(masses + kept, poses[found], np.array(covariances))

    def verdicts(self, edges: Ints) -> Verdicts:
        """What became of `edges`, with their divergences."""
        numbers = links_at(self._links.all, np.unique(self._graph.originals[edges]))
        return verdicts(self._graph, *self._around(numbers), edges, self.settings)

    def unexplained(self) -> Ints:
        """Only the links of the windows since the last call are looked at anew."""
        if len(numbers := self._unchecked.take()):
            missed = unexplained(self._graph, *self._around(numbers), self.settings)
            self._unexplained.difference_update(numbers.tolist())
            self._unexplained.update(numbers[missed > _UNEXPLAINED].tolist())
        return np.unique(self._links.all.edges[list(self._unexplained)])

    def ambiguities(self, frame: int) -> list[Ambiguity]:
        """The sets of alternative particles, with how far each moves `frame`."""
        anchors = self._anchors[: self._frames]
        return ambiguities(self._graph, self._links.all, anchors, self._system, frame)

    def _take_in(self, effort: Effort) -> None:
        graph, settings, links = self._graph, self.settings, self._links
        edges, new = (
            np.arange(self._edges, graph.edge_count),
            range(self._frames, graph.frame_count),
        )
        first_link, retuned = len(links.all), settings.particles != self._limit
        links.extend(links_of(graph, edges, settings))
        self._judged.add(edges)
        self._frames, self._challenger = graph.frame_count, None
        local = first_link > _FEW_LINKS and settings.descent != "plain" and graph.world not in new
        stems = links.stems(first_link, new) if local and not (effort.thorough or retuned) else None
        if stems is None or not self._enter_near(new, stems):
            self._anchors = anchors_of(links.all, graph.frame_count, graph.world)
            if self._edges:
                self._system.enter(self._whole(), settings)
            else:
                self._system = ParticleSystem(graph.group, self._whole(), settings)
                self._challenged_at = len(links.all)
        self._reviewed &= not self._edges
        if retuned:
            self._challenged_at = 0
        self._edges, self._limit = graph.edge_count, settings.particles

    def _enter_near(self, new: range, stems: dict[int, int]) -> bool:
        """Try a window around `new` frames, which hang from the others by their `stems`."""
        system, links, last = self._system, self._links, self._system.window
        if last.is_whole and not self._at_rest:
            return False
        self._anchors = with_room(self._anchors, new.stop)
        for frame, link in stems.items():
            self._anchors[frame] = self._anchors[links.all.ends[link].sum() - frame]
        moving = [*new, *([] if system.joint else links.pulled(new, system.counts))]
        moving += [] if self._at_rest else last.frames[~last.held].tolist()
        if not moving:  # nothing but repeats has come
            return True
        self._covariances.hang(stems)
        window = Window.of(links.all, self._anchors, links.at(moving), moving)
        return system.enter(window, self.settings)

    def _whole(self) -> Window:
        return Window.whole(self._links.all, self._anchors[: self._frames])

    def _around(self, numbers: Ints) -> tuple[Links, Particles]:
        """Those links, and the particles at their ends."""
        window = Window.of(self._links.all, self._anchors, numbers)
        return window.links, self._system.within(window) if self._edges else self._nobody()

    def _chosen_rows(self, numbers: Ints) -> Ints:
        return chosen_rows(self._graph.group, *self._around(numbers), self.settings)

    def _particles(self, frames: Ints) -> Particles:
        return self._system.particles(frames) if self._edges else self._nobody()

    def _nobody(self) -> Particles:
        return Particles.of_no_frames(self._graph.group.size, joint=False)

    def _challenge(self, effort: Effort) -> bool:
        """Raise a challenger if one is due, and descend it. Return whether there is more to do."""
        group, links, settings = self._graph.group, self._links.all, self.settings
        if self._challenger is None:
            if not self._challenger_is_due(effort):
                return False
            self._challenger = ParticleSystem(group, self._whole(), settings)
            self._challenged_at = len(links)
        challenger = self._challenger
        while True:
            if rpgd(challenger.flow, effort).stop_reason is StopReason.TIME_BUDGET:
                return True
            if not challenger.refine(settings):
                break
        challenger.flow.renew()
        theirs, ours = (
            link_losses(group, links, system.flow.particles(), settings).sum()
            for system in (challenger, self._system)
        )
        self._challenger = None
        # A near tie keeps the map still, but gives a final result that is the batch solver's.
        if CLEARLY_LOWER * theirs <= ours if effort.thorough else theirs < CLEARLY_LOWER * ours:
            self._system = challenger
        return self._system is challenger

    def _challenger_is_due(self, effort: Effort) -> bool:
        count = len(self._links.all)
        if count == self._challenged_at or not self._system.window.is_whole:
            return False
        grown = count <= _FEW_LINKS or count >= _CHALLENGER_GROWTH * self._challenged_at
        return effort.thorough or (grown and self.flow.unexplained().max() >= MIN_WEIGHT)
