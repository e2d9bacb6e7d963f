"""The `posterior` objective: one hypothesis of each edge is true, or none."""

import math

import numpy as np

from measync_ros.arrays import Bools, Floats, Ints, with_room
from measync_ros.estimates import Ambiguity, Verdicts
from measync_ros.graph.store import Graph
from measync_ros.settings import Settings
from measync_ros.solver.objective import Marginals
from measync_ros.solver.posterior import review, verdicts
from measync_ros.solver.posterior.admission import Admission
from measync_ros.solver.posterior.clouds import CloudMaker
from measync_ros.solver.posterior.ledger import Mark
from measync_ros.solver.posterior.model import Model
from measync_ros.solver.posterior.noise import Noise
from measync_ros.solver.posterior.particle import Particle
from measync_ros.solver.posterior.population import Population
from measync_ros.solver.posterior.revision import Revision
from measync_ros.solver.posterior.seeds import Seed
from measync_ros.solver.posterior.voting import flips
from measync_ros.solver.rpgd import Effort

_CHUNK = 128  # edges taken in between two prunings, when there is anything to decide
_TRIALS, _THOROUGH_TRIALS = 24, 200  # in one pruning
_ROUNDS = 4  # of review, before a result counts as final though choices still change
_REFIT, _REVIEW = 1.2, 2.0  # growth in closed cycles after which each is due
_RESCALE = math.log(2.0)  # a change of the noise scale that puts earlier decisions in doubt


class PosteriorObjective:
    """See `solver.objective.Objective` for what each method promises."""

    def __init__(self, graph: Graph, settings: Settings) -> None:
        self.settings = settings
        self._model = Model(graph, settings)
        noise = (
            Noise.fit(np.zeros(0), graph.group.dim) if settings.estimate_noise_scale else Noise()
        )
        self._population = Population(Particle(self._model, noise))
        self._revision, self._clouds = Revision(), CloudMaker(self._population)
        self._queue: Ints = np.zeros(0, np.int64)
        self._reached: Bools = np.zeros(0, np.bool_)  # (frames,)
        self._contested: list[int] = []
        self._cycles = self._fitted_at = self._reviewed_at = self._rounds = 0
        self._reviewed_scale = 1.0

    @property
    def flow(self) -> Particle:
        return self._population.likeliest

    @property
    def noise_scale(self) -> float:
        return self.flow.noise.scale

    def branch(self, effort: Effort) -> bool:
        model, particle = self._model, self.flow
        if model.edge_count < model.graph.edge_count:
            new = np.arange(model.edge_count, model.graph.edge_count)
            self._queue = np.concatenate((self._queue, model.extend()))
            particle.reserve()
            originals = model.graph.originals[new]
            particle.ledger.judged.add(originals[particle.ledger.has(Mark.JUDGED, originals)])
            self._reached = with_room(self._reached, model.graph.frame_count)
            self._rounds = 0
        deciding = model.has_options or self.settings.estimate_noise_scale
        count = _CHUNK if deciding else len(self._queue)
        edges, self._queue = self._queue[:count], self._queue[count:]
        if len(edges):
            ends = model.graph.ends[model.rows_of(edges)].ravel()
            particle.moved.add(ends[~self._reached[ends]])
            self._reached[ends] = True
            admission = Admission(particle)
            closing = self._grow(admission, edges)
            admission.judge(closing)
            self._follow_up(admission)
            self._cycles += len(closing)
        return not len(self._queue)

    def prune(self, effort: Effort) -> bool:
        population = self._population
        self.flow.descend()
        self._refit(effort.thorough)
        if self._contested:
            population.sow(self._revision.seeds(self.flow, self._contested))
            self._contested = []
        if any(not rival.tried for rival in population.rivals):
            self._clouds.forget()
            if not population.weigh(effort, _THOROUGH_TRIALS if effort.thorough else _TRIALS):
                return True
        rescaled = abs(math.log(self.noise_scale / self._reviewed_scale)) > _RESCALE
        due = population.overturned or rescaled or self._cycles > _REVIEW * self._reviewed_at
        if effort.thorough and self._cycles:
            self._clouds.forget()
            due = self._rounds == 0 or (due and self._rounds < _ROUNDS)
            self._rounds += due
        return due and self._review(effort.thorough)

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

    def _grow(self, admission: Admission, edges: Ints) -> Ints:
        """Place new frames, in the likeliest particle and in its rivals."""
        particle, rivals = self.flow, self._population.rivals
        ends = particle.terms.ends[self._model.heaviest[edges]]
        placed, anchors = particle.placed(ends), particle.forest.anchors[ends]
        closing = admission.grow(edges)
        if (placed & (anchors != particle.forest.anchors[ends])).any():  # two maps have merged
            self._clouds.forget()
            for rival in rivals:
                rival.tried = False
        elif rivals:
            joining = ends[~np.isin(edges, closing)].tolist()
            frames, carriers = _carriers(joining, set(ends[placed].tolist()))
            for rival in rivals:
                rival.carry(particle, frames, carriers)
        return closing

    def _follow_up(self, admission: Admission) -> None:
        if admission.closures:
            self._clouds.forget()
            self._population.notice(admission.closures)
            self._population.sow(admission.seeds)
            self._contested += admission.contested

    def _refit(self, thorough: bool) -> None:
        grown = self._cycles > self._fitted_at * (1 if thorough else _REFIT)
        if self.settings.estimate_noise_scale and grown:
            self.flow.noise, self._fitted_at = review.fit_noise(self.flow), self._cycles

    def _review(self, thorough: bool) -> bool:
        """Look at all decisions again. Return whether that leaves work for a thorough update."""
        population, particle = self._population, self.flow
        self._clouds.forget()
        self._reviewed_at, self._reviewed_scale = self._cycles, self.noise_scale
        population.overturned = False
        if self.settings.estimate_noise_scale and self.settings.outlier_probability:
            review.reweigh(particle, thorough)
        if not self._model.has_options:
            return False
        outdated, seeds = review.review(particle)
        retried = outdated.tolist() + (list(particle.ledger.waiting) if thorough else [])
        if retried:
            before = particle.terms.choices.copy()
            admission = Admission(particle, bold=thorough)
            admission.rework(Seed({}, 0.0, retried))
            self._follow_up(admission)
            particle.descend()
            population.overturned = thorough and bool((before != particle.terms.choices).any())
            self._fitted_at = 0
        population.sow(seeds + flips(particle))
        if thorough and self._rounds == 1:
            for rival in population.rivals:
                rival.tried = False
        return thorough


def _carriers(joining: list[list[int]], placed: set[int]) -> tuple[Ints, Ints]:
    """The new frames among pairs of frames, and the placed frame from which each hangs."""
    neighbours: dict[int, list[int]] = {}
    for a, b in joining:
        neighbours.setdefault(a, []).append(b)
        neighbours.setdefault(b, []).append(a)
    reached, seen = [(frame, frame) for frame in placed], set(placed)
    for frame, carrier in reached:
        reached += [(other, carrier) for other in neighbours.get(frame, ()) if other not in seen]
        seen.update(neighbours.get(frame, ()))
    frames, carriers = np.array(reached[len(placed) :], np.int64).reshape(-1, 2).T
    return frames, carriers
