"""When to learn the noise anew and to review old decisions: rarely enough to cost little."""

import math

import numpy as np

from measync_ros.arrays import Floats, Ints, put
from measync_ros.graph.terms import NONE
from measync_ros.solver.posterior.association import review, samples
from measync_ros.solver.posterior.association.data_association import DataAssociation
from measync_ros.solver.posterior.model.estimation import estimate
from measync_ros.solver.posterior.model.proposal import Proposal
from measync_ros.solver.posterior.smoother.particle import Particle
from measync_ros.solver.posterior.smoother.weights import reweigh
from measync_ros.solver.rpgd import Effort

_REFIT, _REVIEW = 1.2, 2.0  # growth in closed cycles after which each is due
_RESCALE = math.log(2.0)  # a change of the noise that puts earlier decisions in doubt
_PATIENCE = 16  # cycles that tell nothing of the noise, after which it is taken as stated
_ROUNDS = 3  # of review, before a result counts as final though choices still change
_SLICE, _THOROUGH_SLICE = 64, 1024  # edges reviewed between two looks at the clock


class ReviewSchedule:
    """A review is spread over updates, so that none of them is slow."""

    def __init__(self, learns: bool) -> None:
        self._learns = learns
        self.scales: Floats | None = None  # (sources, 2): true variance over stated variance
        self.cycles = self._fitted_at = self._reviewed_at = self._rounds = 0
        self._reviewed_scale = 1.0
        self.closers: Ints = np.zeros(0, np.int64)
        self.unreviewed: Ints = np.zeros(0, np.int64)
        self._disturbed = False  # the noise or the map has changed under the earlier decisions

    def count(self, closers: Ints) -> None:
        """Note that these edges have closed a cycle."""
        self.closers = put(self.closers, self.cycles, closers)
        self.cycles += len(closers)
        if len(closers):
            self._rounds = 0

    def note_lead_change(self) -> None:
        """Note that another particle leads."""
        self._disturbed = True

    def learn_noise(self, particle: Particle, effort: Effort) -> bool:
        """Fit the noise, if enough cycles are new. Return whether the sources weigh otherwise."""
        growth = _REFIT if self.cycles < 2 * samples.MOST else _REVIEW
        if not self._learns or self.cycles <= self._fitted_at * (1 if effort.thorough else growth):
            return False
        self._fitted_at = self.cycles
        if not (gaps := samples.gaps_of(particle, self.closers[: self.cycles])):
            return False
        noise, self.scales, apart = estimate(gaps)
        if noise.samples or self.cycles >= _PATIENCE:
            particle.noise = noise
        if np.abs(np.log(apart / particle.model.apart)).max() < _RESCALE:
            return False
        particle.model.reweigh(apart)
        particle.invalidate(np.flatnonzero(particle.terms.choices != NONE))
        particle.descend()
        self._reviewed_scale = math.inf
        return True

    def begin(self, particle: Particle, effort: Effort) -> tuple[bool, bool]:
        """Begin a review if one is due. Return whether it is, and whether for a disturbance."""
        rescaled = abs(math.log(self._reviewed_scale / particle.noise.scale)) > _RESCALE
        if not self._due(disturbed := rescaled or self._disturbed, effort):
            return False, False
        self._reviewed_at, self._reviewed_scale = self.cycles, particle.noise.scale
        self._rounds += effort.thorough
        self._fitted_at *= not disturbed
        self._disturbed = False
        reweigh(particle, effort.thorough)
        if particle.model.has_options:
            uncertain = review.uncertain(particle, rescaled)
            waiting = list(particle.decisions.waiting) if effort.thorough or rescaled else []
            self.unreviewed = np.array(list(dict.fromkeys(waiting + uncertain.tolist())), np.int64)
        return True, disturbed

    def look_back(self, particle: Particle, effort: Effort) -> DataAssociation | None:
        """Review a slice of the decisions, if a review is under way."""
        if not len(self.unreviewed):
            return None
        waits = np.isin(self.unreviewed, list(particle.decisions.waiting))
        now = waits | (np.cumsum(~waits) <= (_THOROUGH_SLICE if effort.thorough else _SLICE))
        retried, edges = self.unreviewed[waits], self.unreviewed[now & ~waits]
        self.unreviewed, association = (
            self.unreviewed[~now],
            DataAssociation(particle, effort.thorough),
        )
        outdated, association.proposals = review.review(particle, edges)
        if len(retried := np.concatenate((retried, outdated))):
            before = particle.terms.choices != NONE
            association.rework(Proposal({}, 0.0, retried.tolist()))
            particle.descend()
            if (before != (particle.terms.choices != NONE)).any():
                self._disturbed |= effort.thorough
                self._fitted_at *= self.cycles >= 2 * samples.MOST
        return association

    def _due(self, disturbed: bool, effort: Effort) -> bool:
        if effort.thorough and self.cycles and not self._rounds:
            return True
        if len(self.unreviewed):
            return False
        if effort.thorough:
            return disturbed and self._rounds < _ROUNDS
        return disturbed or self.cycles > _REVIEW * self._reviewed_at
