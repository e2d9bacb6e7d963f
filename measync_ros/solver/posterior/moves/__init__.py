"""The search for other modes: moves propose, and the population weighs."""

import numpy as np

from measync_ros.arrays import Ints
from measync_ros.solver.posterior.association.admission import Admission
from measync_ros.solver.posterior.association.hindsight import Hindsight
from measync_ros.solver.posterior.association.review import conclude
from measync_ros.solver.posterior.hypotheses.population import Population
from measync_ros.solver.posterior.moves.exchange import Exchange
from measync_ros.solver.posterior.moves.flips import flips
from measync_ros.solver.posterior.moves.move import Move, Occasion
from measync_ros.solver.posterior.moves.reopening import Reopening
from measync_ros.solver.posterior.moves.restart import Restart
from measync_ros.solver.posterior.moves.swaps import swaps
from measync_ros.solver.rpgd import Effort


class Search:
    """One step follows each descent. A step that runs out of time goes on in the next."""

    def __init__(self, population: Population, learns_noise: bool) -> None:
        self._population, self.hindsight = population, Hindsight(learns_noise)
        self._restart = Restart()
        self.moves: list[Move] = [self._restart.propose, Exchange().propose]
        self.moves += flips, swaps, Reopening().propose
        self._closers: Ints = np.zeros(0, np.int64)
        self._review = self._upset = False

    def note(self, admission: Admission, closers: Ints) -> None:
        """Follow up an admission, in which the new edges `closers` closed cycles."""
        self._population.notice(admission.closures, len(closers))
        self._population.add(admission.proposals)
        self.hindsight.count(closers)
        self._closers = np.concatenate((self._closers, closers))

    def step(self, effort: Effort, live: bool, hurried: bool) -> bool:
        """Return whether there is more to do. If `hurried`, new edges go before second thoughts."""
        population = self._population
        if self.hindsight.learn_noise(population.likeliest, effort):
            self._restart.particle = None
        if population.likeliest.model.has_options:
            occasion = Occasion(
                self._closers,
                self.hindsight.cycles,
                self._review,
                self._upset,
                live,
                hurried,
                effort,
            )
            for move in self.moves:
                population.add(move(population.likeliest, occasion))
                if self._restart.particle and not live:  # out of time, and the others have to wait
                    return True
        self._closers, self._review, self._upset = self._closers[:0], False, False
        if not population.weigh(effort):
            return True
        if hurried:
            return False
        if population.take_upset():
            self.hindsight.note_upset()
        self._review, self._upset = self.hindsight.begin(population.likeliest, effort)
        if self._review:
            population.outdate(effort.thorough)
        if admission := self.hindsight.look_back(population.likeliest, effort):
            self.note(admission, self._closers)
            population.outdate(False)
        elif effort.thorough and not self._review:
            conclude(population.likeliest)
            population.outdate(False)
        return effort.thorough and (self._review or admission is not None)
