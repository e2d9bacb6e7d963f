"""Sinkhorn-Sync and MMD-Sync behind the solver's seam."""

import numpy as np

from measync_ros.arrays import Bools, Floats, Ints
from measync_ros.estimates import Ambiguity, StopReason, Verdicts
from measync_ros.graph.store import Graph
from measync_ros.settings import Settings
from measync_ros.solver.measures import doubts
from measync_ros.solver.measures.birth import anchors_of
from measync_ros.solver.measures.flow import MeasureFlow
from measync_ros.solver.measures.links import links_of
from measync_ros.solver.measures.particles import MIN_WEIGHT, Particles
from measync_ros.solver.measures.population import Population
from measync_ros.solver.measures.rebirth import CLEARLY_LOWER, link_losses
from measync_ros.solver.measures.verdicts import chosen_rows, verdicts
from measync_ros.solver.objective import Marginals
from measync_ros.solver.rpgd import Effort, rpgd
from measync_ros.transport.ragged import owners

# Short of a thorough update, a rival is born only once the links have grown by this factor, which
# keeps its cost per edge constant, or while they are so few that it costs milliseconds.
_RIVAL_GROWTH = 1.25
_FEW_LINKS = 64


class MeasureObjective:
    """Makes each edge's pushed-forward particles match its hypotheses, as measures.

    Particles that were born edge by edge can be stuck with an early choice. So a rival population,
    born from the whole graph, challenges them now and then, and a clearly lower loss wins.
    """

    noise_scale = 1.0  # the ground cost has no use for the size of a covariance
    noise_scales = ()
    backlog = 0  # `branch` takes in every edge at once

    def __init__(self, graph: Graph, settings: Settings) -> None:
        self.settings, self._graph = settings, graph
        self._links = links_of(graph, np.arange(0), settings)
        self._anchors = np.zeros(0, np.int64)
        self._edges = 0  # taken in so far
        self._limit = settings.particles  # that the population was born under
        self._population: Population
        self._rival: Population | None = None
        self._challenged_at = 0  # links, when a population was last born from them all
        self._reviewed = self._frames_taken = self._edges_taken = True

    @property
    def flow(self) -> MeasureFlow:
        """What the descent moves."""
        return self._population.flow

    def branch(self, effort: Effort) -> bool:
        """Give particles to the frames of all new edges."""
        graph, settings = self._graph, self.settings
        self._frames_taken = self._edges_taken = False
        if graph.edge_count == self._edges and settings.particles == self._limit:
            return True
        added = links_of(graph, np.arange(self._edges, graph.edge_count), settings)
        links = self._links.followed_by(added)
        anchors = anchors_of(links, graph.frame_count, graph.world)
        if self._edges:
            self._population.grow(links, anchors, settings)
            self._reviewed = False
        else:
            self._population = Population(graph.group, links, anchors, settings)
            self._challenged_at = len(links)
        if settings.particles != self._limit:
            self._challenged_at = 0
        self._links, self._anchors, self._rival = links, anchors, None
        self._edges, self._limit = graph.edge_count, settings.particles
        return True

    def prune(self, effort: Effort) -> bool:
        """Merge and kill; failing that give rebirth; failing that let a rival try."""
        population, settings = self._population, self.settings
        if effort.thorough and not self._reviewed:
            population.suspect_all()
            self._reviewed, self._challenged_at = True, 0
        if settings.descent == "plain":
            population.thin(settings)
        elif population.refine(settings) or self._challenge(effort):
            return True
        self.flow.renew()
        return False

    def take_touched(self) -> Ints:
        """A descent moves every frame."""
        taken, self._frames_taken = self._frames_taken, True
        return np.arange(0 if taken else len(self._anchors))

    def take_judged(self) -> Ints:
        """A descent bears on every edge."""
        taken, self._edges_taken = self._edges_taken, True
        return np.arange(0 if taken else self._edges)

    def reached(self, frames: Ints) -> Bools:
        """`branch` takes in every edge at once."""
        return frames < len(self._anchors)

    def anchors(self, frames: Ints) -> Ints:
        """The origin of each frame's part of the graph."""
        return self._anchors[frames]

    def likeliest(self, frames: Ints) -> Floats:
        """Each frame's heaviest particle, which under either coupling form a joint solution."""
        particles = self._particles().take(frames)
        return particles.poses[particles.ranked()[particles.offsets[:-1]]]

    def covariance(self, frame: int) -> Floats:
        """The spread of a frame's likeliest pose within its mode."""
        rows = chosen_rows(self._graph.group, self._links, self._particles(), self.settings)
        return doubts.covariance(self._graph, self._anchors, rows, frame)

    def marginals(self, frames: Ints) -> Marginals:
        """The clouds of `frames`. Joint solutions that agree on a frame are one particle there."""
        settings = self.settings
        clouds = self._particles().take(frames)
        clouds = clouds.merged(settings.mode_resolution, settings.length_scale)
        alive = clouds.heaviest(settings.particles)
        cut = np.bincount(owners(clouds.offsets), clouds.shares() * ~alive)
        clouds, pruned = clouds.only(alive), self._population.pruned[frames] if self._edges else cut
        rows = clouds.ranked()
        return Marginals(
            clouds.offsets, clouds.poses[rows], clouds.shares()[rows], pruned + (1 - pruned) * cut
        )

    def verdicts(self, edges: Ints) -> Verdicts:
        """What became of `edges`, with their divergences."""
        return verdicts(self._graph, self._links, self._particles(), edges, self.settings)

    def ambiguities(self, frame: int) -> list[Ambiguity]:
        """The sets of rival particles, with how far each moves `frame`."""
        return doubts.ambiguities(self._graph, self._links, self._particles(), frame)

    def _particles(self) -> Particles:
        if not self._edges:
            return Particles.of_no_frames(self._graph.group.size, joint=False)
        return self.flow.particles()

    def _challenge(self, effort: Effort) -> bool:
        """Raise a rival if one is due, and descend it. Return whether there is more to do."""
        group, links, settings = self._graph.group, self._links, self.settings
        if self._rival is None:
            if not self._rival_is_due(effort):
                return False
            self._rival = Population(group, links, self._anchors, settings)
            self._challenged_at = len(links)
        rival = self._rival
        while True:
            if rpgd(rival.flow, effort).stop_reason is StopReason.TIME_BUDGET:
                return True
            if not rival.refine(settings):
                break
        rival.flow.renew()
        theirs, ours = (
            link_losses(group, links, population.flow.particles(), settings).sum()
            for population in (rival, self._population)
        )
        self._rival = None
        # A near tie keeps the map still, but gives a final result that is the batch solver's.
        if CLEARLY_LOWER * theirs <= ours if effort.thorough else theirs < CLEARLY_LOWER * ours:
            self._population = rival
        return self._population is rival

    def _rival_is_due(self, effort: Effort) -> bool:
        count = len(self._links)
        if count == self._challenged_at:
            return False
        grown = count <= _FEW_LINKS or count >= _RIVAL_GROWTH * self._challenged_at
        return effort.thorough or (grown and self.flow.unexplained().max() >= MIN_WEIGHT)
