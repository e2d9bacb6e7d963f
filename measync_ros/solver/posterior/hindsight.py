"""When to learn the noise anew and to review old decisions: rarely enough to cost little."""

import math

import numpy as np

from measync_ros.arrays import Ints, put
from measync_ros.graph.terms import NONE
from measync_ros.settings import Settings
from measync_ros.solver.posterior import review, samples
from measync_ros.solver.posterior.admission import Admission
from measync_ros.solver.posterior.particle import Particle
from measync_ros.solver.posterior.population import Population
from measync_ros.solver.posterior.restart import Restarts
from measync_ros.solver.posterior.seeds import Seed
from measync_ros.solver.posterior.strain import strained_places
from measync_ros.solver.posterior.voting import flips
from measync_ros.solver.rpgd import Effort

_REFIT, _REVIEW = 1.2, 2.0  # growth in closed cycles after which each is due
_RESCALE = math.log(2.0)  # a change of the noise scale that puts earlier decisions in doubt
_APPEALS = 128  # of the latest refused edges are heard again, when the noise changes and at the end
_PATIENCE = 32  # cycles with no sample of the noise, as of point landmarks, before tails widen
_GUESSES = 64  # waiting edges whose best guesses stand in for samples
_SWAMPED = 16  # waiting edges to a sample, from which they do
_FLIPS = 8  # trials of flipped landmarks that a review gets, even when the ration is used up
_ROUNDS = 3  # of review, before a result counts as final though choices still change
_SLICE, _THOROUGH_SLICE = 64, 1024  # edges reviewed between two looks at the clock


class Hindsight:
    """A review is spread over updates, so that none of them is slow."""

    def __init__(self, settings: Settings) -> None:
        self._learns = settings.estimate_noise_scale
        self._robust = self._learns and settings.outlier_probability > 0
        self._cycles = self._fitted_at = self._reviewed_at = self._rounds = 0
        self._restarts = Restarts(self._robust)
        self._reviewed_scale = 1.0
        self._closers: Ints = np.zeros(0, np.int64)
        self._unreviewed: Ints = np.zeros(0, np.int64)

    def count(self, closers: Ints) -> None:
        """Note that these edges have closed a cycle."""
        self._closers = put(self._closers, self._cycles, closers)
        self._cycles += len(closers)
        if len(closers):
            self._rounds = 0

    def learn_noise(self, particle: Particle, effort: Effort) -> None:
        """Fit the noise to the closed cycles, if enough are new."""
        growth = _REFIT if self._cycles < 2 * samples.MOST else _REVIEW
        if self._learns and self._cycles > self._fitted_at * (1 if effort.thorough else growth):
            noise = samples.learnt_noise(particle, self._closers[: self._cycles])
            swamped = len(particle.ledger.waiting) > _SWAMPED * noise.samples
            if swamped and self._cycles >= _PATIENCE:
                noise = samples.learnt_noise(_guess(particle), self._closers[: self._cycles])
            if noise.samples or self._cycles >= _PATIENCE:
                particle.noise = noise
            self._fitted_at = self._cycles

    def restart(self, population: Population, live: bool, effort: Effort) -> bool:
        """Grow a troubled map anew, if `live` by pieces. Return whether there was work on that."""
        base = population.likeliest
        if not base.model.has_options:
            return False
        worked = self._restarts.go_on(population, self._cycles, live, effort)
        if population.likeliest is not base:
            self._unreviewed, self._rounds = self._unreviewed[:0], 0
        return worked

    def look_back(self, population: Population, effort: Effort) -> Admission | None:
        """Review a slice of the decisions, if a review is due or under way."""
        particle, ledger = population.likeliest, population.likeliest.ledger
        admission, retried = Admission(particle, bold=effort.thorough), []
        rescaled = abs(math.log(particle.noise.scale / self._reviewed_scale)) > _RESCALE
        if self._due(rescaled or population.overturned, effort):
            self._start(population, admission, rescaled, effort)
            retried = list(ledger.waiting) if effort.thorough or rescaled else []
        elif not len(self._unreviewed):
            return None

        count = _THOROUGH_SLICE if effort.thorough else _SLICE
        edges, self._unreviewed = self._unreviewed[:count], self._unreviewed[count:]
        if len(edges):
            outdated, seeds = review.review(particle, edges)
            admission.seeds += seeds
            retried += outdated.tolist()
        if retried:
            before = particle.terms.choices != NONE
            admission.rework(Seed({}, 0.0, retried))
            particle.descend()
            changed = bool((before != (particle.terms.choices != NONE)).any())
            population.overturned |= effort.thorough and changed
            if changed and self._cycles < 2 * samples.MOST:
                self._fitted_at = 0
        return admission

    def _due(self, upset: bool, effort: Effort) -> bool:
        if effort.thorough and self._cycles and not self._rounds:
            return True
        if len(self._unreviewed):
            return False
        if effort.thorough:
            return upset and self._rounds < _ROUNDS
        return upset or self._cycles > _REVIEW * self._reviewed_at

    def _start(
        self, population: Population, admission: Admission, rescaled: bool, effort: Effort
    ) -> None:
        particle = population.likeliest
        self._reviewed_at, self._reviewed_scale = self._cycles, particle.noise.scale
        self._rounds += effort.thorough
        if rescaled or population.overturned:
            self._restarts.note_upset(rescaled)
            self._fitted_at = 0
        population.overturned = False
        if self._robust:
            review.reweigh(particle, effort.thorough)
        if particle.model.has_options:
            self._unreviewed = review.doubtful(particle, rescaled or not self._learns)
            flipped = flips(particle)
            population.grant(min(len(flipped), _FLIPS))
            admission.seeds += flipped + strained_places(particle)
        if rescaled or effort.thorough:
            refused = self._unreviewed[particle.terms.choices[self._unreviewed] == NONE]
            admission.contested += refused[-_APPEALS:].tolist()
        if effort.thorough and self._rounds == 1:
            for rival in population.rivals:
                rival.tried = False


def _guess(particle: Particle) -> Particle:
    """A fork that settles waiting edges. Under overstated covariances they might wait for ever."""
    particle.descend()
    fork = particle.fork()
    Admission(fork, bold=True).rework(Seed({}, 0.0, list(particle.ledger.waiting)[-_GUESSES:]))
    fork.descend()
    return fork
