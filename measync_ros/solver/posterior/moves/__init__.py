"""The search for other modes: moves propose, and the particle set weighs."""

import numpy as np

from measync_ros.arrays import Ints
from measync_ros.solver.posterior.association.data_association import DataAssociation
from measync_ros.solver.posterior.association.review import conclude
from measync_ros.solver.posterior.association.review_schedule import ReviewSchedule
from measync_ros.solver.posterior.hypotheses.particle_set import ParticleSet
from measync_ros.solver.posterior.moves.exchange import Exchange
from measync_ros.solver.posterior.moves.flips import flips
from measync_ros.solver.posterior.moves.move import Move, MoveContext
from measync_ros.solver.posterior.moves.reopening import Reopening
from measync_ros.solver.posterior.moves.restart import Restart
from measync_ros.solver.rpgd import Effort


class Search:
    """One step follows each descent. A step that runs out of time goes on in the next."""

    def __init__(self, particles: ParticleSet, learns_noise: bool) -> None:
        self._particles, self.reviews = particles, ReviewSchedule(learns_noise)
        self._restart = Restart()
        self.moves: list[Move] = [self._restart.propose, Exchange().propose]
        self.moves += flips, Reopening().propose
        self._closers: Ints = np.zeros(0, np.int64)
        self._review = self._disturbed = False

    def note(self, association: DataAssociation, closers: Ints) -> None:
        """Follow up a data association, in which the new edges `closers` closed cycles."""
        self._particles.notice(association.closures, len(closers))
        self._particles.add(association.proposals)
        self.reviews.count(closers)
        self._closers = np.concatenate((self._closers, closers))

    def step(self, effort: Effort, live: bool, hurried: bool) -> bool:
        """Return whether there is more to do. If `hurried`, new edges go before second thoughts."""
        particles = self._particles
        if self.reviews.learn_noise(particles.likeliest, effort):
            self._restart.particle = None
        if particles.likeliest.model.has_options:
            context = MoveContext(
                self._closers,
                self.reviews.cycles,
                self._review,
                self._disturbed,
                live,
                hurried,
                effort,
            )
            for move in self.moves:
                particles.add(move(particles.likeliest, context))
                if self._restart.particle and not live:  # out of time, and the others have to wait
                    return True
        self._closers, self._review, self._disturbed = self._closers[:0], False, False
        if not particles.weigh(effort):
            return True
        if hurried:
            return False
        if particles.take_lead_change():
            self.reviews.note_lead_change()
        self._review, self._disturbed = self.reviews.begin(particles.likeliest, effort)
        if self._review:
            particles.outdate(effort.thorough)
        if association := self.reviews.look_back(particles.likeliest, effort):
            self.note(association, self._closers)
            particles.outdate(False)
        elif effort.thorough and not self._review:
            conclude(particles.likeliest)
            particles.outdate(False)
        return effort.thorough and (self._review or association is not None)
