"""Birth and death: the likeliest particle, its rivals, and the trials that rank them."""

import itertools
import math

import numpy as np

from measync_ros.arrays import IndexSet, Ints
from measync_ros.solver.posterior.admission import Admission
from measync_ros.solver.posterior.evidence import compare, log_odds_whole
from measync_ros.solver.posterior.forecast import PLAUSIBLE
from measync_ros.solver.posterior.particle import Particle
from measync_ros.solver.posterior.rivals import Rival, doubts, moving
from measync_ros.solver.posterior.seeds import Seed
from measync_ros.solver.rpgd import Effort

_RIVALS = 48  # the most in one doubt
# Trials are rationed, so that no input takes more than a few times as long as a plain one.
_TRIALS_PER_CYCLE, _SAVINGS = 0.05, 60.0
_RESERVE = 30.0  # more trials, for a thorough update
_FULL_PRICE = 1000  # edges. In a smaller graph a trial counts as less than one.
VAST = 50_000  # edges. Past this, no second particle is worked out whole: it doubles the memory.
# A trial counts once more for so many linearisations of the graph, or edges judged anew.
_LABOUR, _BACKLOG = 8, 128
_HOPELESS = 40  # linearisations, after which it is given up
_UNTRIED = 64  # the most seeds that wait for a trial
_MAPS, _LEAST_ROOM = 6, 50_000  # all rivals together move at most so many maps, or frames
_UPSET = 2.0  # nats by which a restart must win, since it costs all rivals their lives
_FORLORN = -30.0  # nats: a rival that a new leader leaves so far behind is not tried again
_LEAD = 1e-3  # nats by which a trial must win to become the likeliest particle


class Population:
    """Only the likeliest particle is kept whole. A rival is worked out on a fork when tested."""

    def __init__(self, likeliest: Particle) -> None:
        self.likeliest = likeliest
        self.rivals: list[Rival] = []
        self.touched, self.judged = IndexSet(), IndexSet()  # frames and edges, by rivals' doing
        self.overturned = False  # a trial has changed the map since this was last cleared
        self._credit, self._reserve = _SAVINGS, _RESERVE
        self._deposed: set[int] = set()  # hashes of the choices that led since the last new cycle
        self._spent: set[int] = set()  # hashes of the seeds tried since then on this particle
        self.lost: dict[int, float] = {}  # an edge of a doubt: the odds of rivals cut from it

    def sow(self, seeds: list[Seed]) -> None:
        """Take the seeds that are news as rivals to be tried."""
        for seed in seeds:
            if _name(seed) not in self._spent and not any(
                self._same(seed, rival.seed) for rival in self.rivals
            ):
                self.rivals.append(Rival(seed, {*seed.changes, *seed.pending[:1]}))

    def notice(self, closures: list[int]) -> None:
        """Have the rivals that new cycles bear on tried again, alone and in pairs."""
        if not (closures and self.rivals):
            return
        base, closures = self.likeliest, list(dict.fromkeys(closures))
        rows, hits = base.model.usable(np.array(closures)), []
        numbers = {rival: k for k, doubt in enumerate(doubts(self.rivals)) for rival in doubt}
        for rival in moving(self.rivals, base.terms.ends[rows]):
            if edges := rival.meet(base, rows):
                hits.append((numbers[rival], rival, set(edges)))
        for (a, first, own), (b, second, others) in itertools.combinations(hits, 2):
            log_weight = first.seed.log_weight + second.seed.log_weight
            if a != b and own & others and log_weight > PLAUSIBLE:
                changes = {**first.seed.changes, **second.seed.changes}
                self.sow([Seed(changes, log_weight, first.seed.pending + second.seed.pending)])

    def earn(self, cycles: int) -> None:
        """Allow the trials that so many new cycles are worth."""
        if cycles:
            self._credit = min(self._credit + _TRIALS_PER_CYCLE * cycles, _SAVINGS)
            self._reserve = _RESERVE
            self._deposed.clear()
            self._spent.clear()

    def grant(self, trials: int) -> None:
        """Allow at least so many more trials, however many have been made."""
        self._credit = max(self._credit, trials)

    def weigh(self, effort: Effort) -> bool:
        """Try the rivals that are out of date, heaviest first. Return whether time sufficed."""
        price = min(max(self.likeliest.model.edge_count / _FULL_PRICE, 0.25), 1.0)
        while True:
            self._cull()
            untried = [rival for rival in self.rivals if not rival.tried]
            if effort.thorough and self._reserve > 0 and untried:
                self._reserve -= price
            elif self._credit > 0 and untried:
                self._credit -= price
            else:
                return True
            self._try(max(untried, key=lambda rival: rival.seed.log_weight), effort.thorough)
            if effort.spent():
                return False

    def challenge(self, other: Particle) -> bool:
        """Put a particle that was grown apart in the lead, if it is likelier. Return whether."""
        base = self.likeliest
        base.descend()
        if log_odds_whole(base, other) < _UPSET:
            return False
        while self.rivals:
            self._bury(self.rivals[-1])
        self.likeliest, self.overturned, self._credit = other, True, _SAVINGS
        self._spent.clear()
        self.lost.clear()
        other.moved.add(base.moved.take())
        other.ledger.judged.add(base.ledger.judged.take())
        return True

    def _same(self, seed: Seed, other: Seed) -> bool:
        if seed.changes and seed.changes.keys().isdisjoint(other.changes):
            return False
        choices = self.likeliest.terms.choices
        own, others = (
            {e: r for e, r in s.changes.items() if choices[e] != r} for s in (seed, other)
        )
        return own == others and (bool(own) or seed.pending == other.pending)

    def _try(self, rival: Rival, thorough: bool) -> None:
        base = self.likeliest
        base.descend()
        trial = base.fork()
        self._spent.add(_name(rival.seed))
        size = max(base.model.edge_count, _FULL_PRICE)
        admission = Admission(trial, bold=True, allowance=_HOPELESS * size)
        admission.rework(rival.seed, spared=base.ledger.waiting)
        trial.descend(thorough and base.model.edge_count < VAST)
        moved = trial.moved.take()
        self._credit -= trial.work // (_LABOUR * size) + len(rival.seed.pending) // _BACKLOG
        result = compare(base, trial, moved)
        self._bury(rival)
        changes = {edge: int(trial.terms.choices[edge]) for edge in result.changed.tolist()}
        distinct = bool(changes) and result.separation > base.model.same_mode
        offspring = [
            Seed({**changes, **seed.changes}, result.log_odds + seed.log_weight, seed.pending)
            for seed in admission.seeds
        ]
        for seed in offspring:  # what it judges afresh is not forced on it
            for edge in set(seed.pending) & set(changes) - set(rival.seed.changes):
                del seed.changes[edge]

        # Laplace's odds with heavy tails need not be transitive, so no particle is crowned twice.
        self._deposed.add(hash(base.terms.choices.tobytes()))
        if result.log_odds > _LEAD and hash(trial.terms.choices.tobytes()) not in self._deposed:
            before = {edge: int(base.terms.choices[edge]) for edge in changes}
            self._crown(trial, moved, before, result.log_odds, rival.scope)
            self.overturned |= distinct
            offspring = admission.seeds
            seed, pair = Seed(before, -result.log_odds), (trial, base)
        else:
            seed, pair = Seed(changes, min(result.log_odds, 0.0)), (base, trial)
        twin = any(other.tried and self._same(seed, other.seed) for other in self.rivals)
        if distinct and seed.log_weight > PLAUSIBLE and not twin:
            self.rivals = [other for other in self.rivals if not self._same(seed, other.seed)]
            survivor = Rival(seed, rival.scope | set(changes), tried=True)
            survivor.displace(*pair, result.displaced)
            self.rivals.append(survivor)
            self._stir(survivor)
        self.sow([seed for seed in offspring if seed.log_weight > PLAUSIBLE])

    def _crown(
        self, trial: Particle, moved: Ints, before: dict[int, int], lead: float, scope: set[int]
    ) -> None:
        """Make `trial` the likeliest particle, and restate the rivals that it excludes."""
        base = self.likeliest
        for frames in (moved, base.moved.take()):
            trial.moved.add(frames)
        trial.ledger.judged.add(base.ledger.judged.take())
        self.likeliest, trial.factor.borrows = trial, False
        self._spent.clear()
        for doubt in doubts(self.rivals):
            if any(rival.scope & (scope | set(before)) for rival in doubt):
                for rival in doubt:
                    seed, rival.tried = rival.seed, False
                    undone = {e: row for e, row in before.items() if e not in seed.pending}
                    rival.seed = Seed(
                        {**undone, **seed.changes}, seed.log_weight - lead, seed.pending
                    )
                    rival.scope |= set(before)
                    if rival.seed.log_weight < _FORLORN:
                        self._bury(rival)

    def _cull(self) -> None:
        unborn = sorted((r for r in self.rivals if not r.count), key=lambda r: r.seed.log_weight)
        for rival in unborn[:-_UNTRIED]:
            self.rivals.remove(rival)
        for doubt in doubts(self.rivals):
            doubt.sort(key=lambda rival: -rival.seed.log_weight)
            for rival in doubt[_RIVALS:]:
                self._cut(rival)
        room = max(_MAPS * self.likeliest.frame_count, _LEAST_ROOM)
        while sum(rival.count for rival in self.rivals) > room:
            born = (rival for rival in self.rivals if rival.count)
            self._cut(min(born, key=lambda rival: rival.seed.log_weight - math.log(rival.count)))

    def _cut(self, rival: Rival) -> None:
        """Bury a rival for want of room, and remember its weight."""
        edge = min(rival.scope, default=-1)
        self.lost[edge] = self.lost.get(edge, 0.0) + math.exp(min(rival.seed.log_weight, 0.0))
        self._bury(rival)

    def _bury(self, rival: Rival) -> None:
        self._stir(rival)
        self.rivals.remove(rival)

    def _stir(self, rival: Rival) -> None:
        """Note that the weights of the rival's doubt change."""
        for other in next(doubt for doubt in doubts(self.rivals) if rival in doubt):
            self.touched.add(other.frames[: other.count].copy())
            self.judged.add(np.array(list(other.seed.changes), np.int64))


def _name(seed: Seed) -> int:
    return hash((frozenset(seed.changes.items()), frozenset(seed.pending)))
