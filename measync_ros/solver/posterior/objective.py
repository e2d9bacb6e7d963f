"""The `posterior` objective: one hypothesis of each edge is true, or none."""

import math

import numpy as np

from measync_ros.arrays import Bools, Floats, Ints, with_room
from measync_ros.estimates import Ambiguity, NoiseScale, Verdicts
from measync_ros.graph.store import Graph
from measync_ros.settings import Settings
from measync_ros.solver.checkpoint import Arrays
from measync_ros.solver.objective import Configurations, Evidence, Marginals, Questions
from measync_ros.solver.posterior import saved
from measync_ros.solver.posterior.association.data_association import CHUNK, DataAssociation
from measync_ros.solver.posterior.blocks import Blocks
from measync_ros.solver.posterior.hypotheses.alternatives import carriers_of, moving
from measync_ros.solver.posterior.hypotheses.particle_set import ParticleSet
from measync_ros.solver.posterior.marginals import reasons, verdicts
from measync_ros.solver.posterior.marginals.clouds import CloudMaker
from measync_ros.solver.posterior.marginals.joint import joint
from measync_ros.solver.posterior.model import Model
from measync_ros.solver.posterior.model.noise import SOURCES, Noise
from measync_ros.solver.posterior.moves import Search
from measync_ros.solver.posterior.smoother.particle import Particle
from measync_ros.solver.rpgd import Effort

_BURST = 1024  # queued edges, past which they are a batch and no live stream
_GRACE = 64  # updates that one chunk may take, since a descent need not ever converge
_YOUNG = 2048  # edges. Up to here second thoughts cost little, and are needed most.


class PosteriorObjective:
    """See `solver.objective.Objective` for what each method promises."""

    def __init__(self, graph: Graph, settings: Settings) -> None:
        self.settings = settings
        self._model = Model(graph, settings)
        noise = Noise.unknown() if settings.estimate_noise_scale else Noise()
        self._particles = ParticleSet(Particle(self._model, noise))
        self._search = Search(self._particles, settings.estimate_noise_scale)
        self._blocks, self._clouds = Blocks(self._particles), CloudMaker(self._particles)
        self._queue: Ints = np.zeros(0, np.int64)
        self._reached: Bools = np.zeros(0, np.bool_)  # (frames,)
        self._grace = 0  # updates that the next chunk still waits for the last one to be pruned
        self._factored = True  # false from `restore` until the factor is needed

    @property
    def flow(self) -> Particle:
        return self._particles.likeliest

    @property
    def noise_scale(self) -> float:
        return self.flow.noise.scale

    @property
    def noise_scales(self) -> tuple[NoiseScale, ...]:
        if (scales := self._search.reviews.scales) is None:
            return ()
        return tuple(
            NoiseScale(source, *(None if math.isnan(scale) else scale for scale in own))
            for source, own in zip(SOURCES, scales.tolist(), strict=True)
            if not np.isnan(own).all()
        )

    @property
    def backlog(self) -> int:
        return len(self._queue)

    def save(self) -> Arrays:
        """Between two updates: all that `restore` needs beside the graph."""
        return saved.save(self._particles, self._search, self._queue)

    def restore(self, arrays: Arrays) -> None:
        """Instead of solving the same graph. Raises `ValueError` if the arrays are unsound."""
        model, self._factored = self._model, False
        self._queue = saved.restore(self._particles, self._search, arrays)
        judged = np.flatnonzero(self.flow.decided())
        self._reached = np.zeros(model.graph.frame_count, np.bool_)
        self._reached[model.graph.ends[model.rows_of(judged)]] = True
        self._particles.touched.add(np.flatnonzero(self._reached))
        self._particles.judged.add(judged)

    def branch(self, effort: Effort) -> bool:
        self._factor()
        model = self._model
        if new := model.edge_count < model.graph.edge_count:
            self._catch_up()
        self._search_blocks(new, effort)
        deciding = model.has_options or self.settings.estimate_noise_scale
        count = CHUNK if deciding else len(self._queue)
        if self._grace and not self._live(effort):
            count, self._grace = 0, self._grace - 1
        edges, self._queue = self._queue[:count], self._queue[count:]
        if len(edges):
            self._grace = _GRACE
            association = DataAssociation(self.flow)
            closing = self._grow(association, edges)
            association.judge(closing)
            self._search.note(association, closing)
        return not len(self._queue)

    def prune(self, effort: Effort) -> bool:
        self.flow.follow()
        live = self._live(effort)
        again = self._search.step(effort, live, hurried=live and self.backlog > 0)
        self._grace *= again
        return again

    def take_touched(self) -> Ints:
        self._particles.touched.add(self.flow.moved.take())
        return self._particles.touched.take()

    def take_judged(self) -> Ints:
        self._particles.judged.add(self.flow.decisions.judged.take())
        return self._particles.judged.take()

    def reached(self, frames: Ints) -> Bools:
        return self._reached[frames]

    def anchors(self, frames: Ints) -> Ints:
        return self.flow.forest.anchors[frames]

    def likeliest(self, frames: Ints) -> Floats:
        return self.flow.poses(frames)

    def covariance(self, frame: int) -> Floats:
        self._factor()
        pair = np.array([[self.flow.forest.anchors[frame], frame]])
        return np.asarray(self.flow.spreads(pair)[0] * self.noise_scale)

    def marginals(self, frames: Ints) -> Marginals:
        return self._clouds.marginals(frames, self.settings)

    def joint(self, frames: Ints, count: int) -> Configurations:
        self._factor()
        return joint(self._particles, frames, count, self.settings.cloud_tolerance)

    def verdicts(self, edges: Ints) -> Verdicts:
        return verdicts.verdicts(self._particles, edges)

    def evidence(self, asked: Questions) -> Evidence:
        """Only this objective tests hypotheses."""
        self._factor()
        if self.flow.stale:
            self.flow.follow()
        return reasons.evidence(self._particles, asked)

    def unexplained(self) -> Ints:
        return np.zeros(0, np.int64)  # an edge that the map misses gets a verdict that says so

    def ambiguities(self, frame: int) -> list[Ambiguity]:
        return verdicts.ambiguities(self._particles, frame)

    def _factor(self) -> None:
        if not self._factored:
            self.flow.follow()
            self._particles.outdate(alternatives=False)
            self._factored = True

    def _live(self, effort: Effort) -> bool:
        """Whether this is a stream into a large map, where new edges must not wait."""
        grown = self._model.edge_count - self.backlog > _YOUNG
        budgeted = math.isfinite(effort.deadline) and not effort.thorough
        return budgeted and grown and self.backlog <= _BURST

    def _catch_up(self) -> None:
        """Queue the graph's new edges."""
        model, particle = self._model, self.flow
        originals = model.graph.originals[model.edge_count : model.graph.edge_count]
        self._queue = np.concatenate((self._queue, model.extend()))
        self._reached = with_room(self._reached, model.graph.frame_count)
        particle.reserve()
        particle.decisions.judged.add(originals[particle.decided(originals)])

    def _search_blocks(self, new: bool, effort: Effort) -> None:
        """Let the population search take its edges from the queue."""
        model, queue = self._model, self._queue
        self._queue = self._blocks.advance(queue, new, self.settings, effort)
        if self._queue is not queue:
            named = model.graph.ends[model.rows_of(queue[self.flow.decided(queue)])].ravel()
            self.flow.moved.add(named[~self._reached[named]])
            self._reached[named] = True

    def _grow(self, association: DataAssociation, edges: Ints) -> Ints:
        """Position new frames, in the alternatives too. Return the other edges."""
        model, particle, alternatives = self._model, self.flow, self._particles.alternatives
        named = model.graph.ends[model.rows_of(edges)].ravel()
        particle.moved.add(named[~self._reached[named]])
        ends = model.graph.ends[model.heaviest[edges]]
        placed, anchors = self._reached[ends], particle.forest.anchors[ends]
        self._reached[named] = True
        closing = association.grow(edges)
        if (placed & (anchors != particle.forest.anchors[ends])).any():  # two maps have merged
            self._particles.outdate(alternatives=True)
        elif alternatives:
            joining = ends[~np.isin(edges, closing)].tolist()
            frames, carriers = carriers_of(joining, set(ends[placed].tolist()))
            for alternative in moving(alternatives, carriers):
                alternative.carry(particle, frames, carriers)
        return closing
