"""The `posterior` objective: one hypothesis of each edge is true, or none."""

import math

import numpy as np

from measync_ros.arrays import Bools, Floats, Ints, with_room
from measync_ros.estimates import Ambiguity, Verdicts
from measync_ros.graph.store import Graph
from measync_ros.settings import Settings
from measync_ros.solver.objective import Marginals
from measync_ros.solver.posterior import verdicts
from measync_ros.solver.posterior.admission import Admission
from measync_ros.solver.posterior.clouds import CloudMaker
from measync_ros.solver.posterior.hindsight import Hindsight
from measync_ros.solver.posterior.ledger import Mark
from measync_ros.solver.posterior.model import Model
from measync_ros.solver.posterior.noise import Noise
from measync_ros.solver.posterior.particle import Particle
from measync_ros.solver.posterior.population import Population
from measync_ros.solver.posterior.revision import Revision
from measync_ros.solver.posterior.rivals import carriers_of, moving
from measync_ros.solver.posterior.seeds import Seed
from measync_ros.solver.rpgd import Effort

_CHUNK = 128  # edges taken in between two prunings, when there is anything to decide
_BURST = 1024  # queued edges, past which they are a batch and no live stream
_GRACE = 64  # updates that one chunk may take, since a descent need not ever converge
_YOUNG = 2048  # edges. Up to here second thoughts cost little, and are needed most.


class PosteriorObjective:
    """See `solver.objective.Objective` for what each method promises."""

    def __init__(self, graph: Graph, settings: Settings) -> None:
        self.settings = settings
        self._model = Model(graph, settings)
        noise = Noise.unknown() if settings.estimate_noise_scale else Noise()
        self._population = Population(Particle(self._model, noise))
        self._revision, self._clouds = Revision(), CloudMaker(self._population)
        self._queue: Ints = np.zeros(0, np.int64)
        self._reached: Bools = np.zeros(0, np.bool_)  # (frames,)
        self._contested: list[int] = []
        self._hindsight = Hindsight(settings)
        self._weighed = True  # since the last weighing, no seed, cycle or merger has come
        self._grace = 0  # updates that the next chunk still waits for the last one to be pruned

    @property
    def flow(self) -> Particle:
        return self._population.likeliest

    @property
    def noise_scale(self) -> float:
        return self.flow.noise.scale

    @property
    def backlog(self) -> int:
        return len(self._queue)

    def branch(self, effort: Effort) -> bool:
        model = self._model
        if model.edge_count < model.graph.edge_count:
            self._catch_up()
        deciding = model.has_options or self.settings.estimate_noise_scale
        count = _CHUNK if deciding else len(self._queue)
        if self._grace and not self._live(effort):
            count, self._grace = 0, self._grace - 1
        edges, self._queue = self._queue[:count], self._queue[count:]
        if len(edges):
            self._grace = _GRACE
            admission = Admission(self.flow)
            closing = self._grow(admission, edges)
            admission.judge(closing)
            self._follow_up(admission)
            self._hindsight.count(closing)
            self._population.earn(len(closing))
            self._weighed &= not len(closing)
        return not len(self._queue)

    def prune(self, effort: Effort) -> bool:
        population = self._population
        if self._contested:  # their revision asks the factor
            self.flow.descend()
        self.flow.follow()
        self._hindsight.learn_noise(self.flow, effort)
        live = self._live(effort)
        hurried = live and self.backlog > 0  # new edges go before second thoughts
        if not hurried and self._hindsight.restart(population, live, effort):
            self._clouds.forget()
            self._weighed = False
            if effort.spent():
                return True
        self._sow(self._revision.seeds(self.flow, self._contested))
        self._contested = []
        if effort.thorough or not (self._weighed or all(r.tried for r in population.rivals)):
            self._clouds.forget()
            if not population.weigh(effort):
                self._weighed = False
                return True
            self.flow.descend(effort.thorough)
        self._weighed, self._grace = True, 0
        admission = None if hurried else self._hindsight.look_back(population, effort)
        if admission is None:
            return False
        self._clouds.forget()
        self._follow_up(admission)
        self._weighed = False
        return effort.thorough

    def take_touched(self) -> Ints:
        self._population.touched.add(self.flow.moved.take())
        return self._population.touched.take()

    def take_judged(self) -> Ints:
        self._population.judged.add(self.flow.ledger.judged.take())
        return self._population.judged.take()

    def reached(self, frames: Ints) -> Bools:
        return self._reached[frames]

    def anchors(self, frames: Ints) -> Ints:
        return self.flow.forest.anchors[frames]

    def likeliest(self, frames: Ints) -> Floats:
        return self.flow.poses(frames)

    def covariance(self, frame: int) -> Floats:
        pair = np.array([[self.flow.forest.anchors[frame], frame]])
        return np.asarray(self.flow.covariance(pair)[0, :, 0] * self.noise_scale)

    def marginals(self, frames: Ints) -> Marginals:
        return self._clouds.marginals(frames, self.settings)

    def verdicts(self, edges: Ints) -> Verdicts:
        return verdicts.verdicts(self._population, edges)

    def ambiguities(self, frame: int) -> list[Ambiguity]:
        return verdicts.ambiguities(self._population, frame)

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
        particle.ledger.judged.add(originals[particle.ledger.has(Mark.JUDGED, originals)])

    def _grow(self, admission: Admission, edges: Ints) -> Ints:
        """Place new frames, in the likeliest particle and in its rivals. Return the other edges."""
        model, particle, rivals = self._model, self.flow, self._population.rivals
        named = model.graph.ends[model.rows_of(edges)].ravel()
        particle.moved.add(named[~self._reached[named]])
        ends = model.graph.ends[model.heaviest[edges]]
        placed, anchors = self._reached[ends], particle.forest.anchors[ends]
        self._reached[named] = True
        closing = admission.grow(edges)
        if (placed & (anchors != particle.forest.anchors[ends])).any():  # two maps have merged
            self._clouds.forget()
            self._weighed = False
            for rival in rivals:
                rival.tried = False
        elif rivals:
            joining = ends[~np.isin(edges, closing)].tolist()
            frames, carriers = carriers_of(joining, set(ends[placed].tolist()))
            for rival in moving(rivals, carriers):
                rival.carry(particle, frames, carriers)
        return closing

    def _follow_up(self, admission: Admission) -> None:
        if admission.closures:
            self._clouds.forget()
            self._population.notice(admission.closures)
        self._contested += admission.contested
        self._sow(admission.seeds)

    def _sow(self, seeds: list[Seed]) -> None:
        self._population.sow(seeds)
        self._weighed &= not seeds
