"""Birth, merging and pruning: the likeliest particle, its rivals, and the trials that rank them."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from measync_ros.arrays import IndexSet, Ints
from measync_ros.solver.posterior.association.admission import Admission
from measync_ros.solver.posterior.hypotheses.evidence import difference, log_odds
from measync_ros.solver.posterior.hypotheses.rivals import Rival, doubts, moving
from measync_ros.solver.posterior.model.proposal import PLAUSIBLE, Proposal
from measync_ros.solver.posterior.smoother.particle import Particle, descend
from measync_ros.solver.rpgd import Effort

_RIVALS = 48  # the most in one doubt
_BATCH = 4  # trials that descend together
# Trials are rationed, so that no input takes more than a few times as long as a plain one.
_TRIALS_PER_CYCLE, _SAVINGS = 0.05, 60.0
_RESERVE = 30.0  # more trials, for a thorough update and for proposals that expect to win
_FULL_PRICE = 1000  # edges. In a smaller graph a trial counts as less than one.
VAST = 50_000  # edges. Past this, no second particle is kept whole: it doubles the memory.
# A trial counts once more for so many linearisations of the graph, or edges judged anew.
_LABOUR, _BACKLOG = 8, 128
_HOPELESS = 24  # linearisations, after which it is given up
_UNTRIED = 64  # the most proposals that wait for a trial
_MAPS, _LEAST_ROOM = 6, 50_000  # all rivals together move at most so many maps, or frames
_UPSET = 2.0  # nats by which a whole new particle must win, since it replaces all rivals
_FORLORN = -30.0  # nats: a rival that a new leader leaves so far behind is not tried again
_LEAD = 1e-3  # nats by which a trial must win to become the likeliest particle


@dataclass(frozen=True)
class _Trial:
    """A rival that has descended on a fork of the likeliest particle."""

    rival: Rival
    fork: Particle
    runners_up: list[Proposal]
    log_odds: float


class Population:
    """Only the likeliest particle is kept whole. A rival is worked out on a fork when tested."""

    def __init__(self, likeliest: Particle) -> None:
        self.likeliest = likeliest
        self.rivals: list[Rival] = []
        self.touched, self.judged = IndexSet(), IndexSet()  # frames and edges, by rivals' doing
        self.version = 0  # counts the changes to the rivals, and to the poses that they refer to
        self.lost: dict[int, float] = {}  # an edge of a doubt: the odds of rivals cut from it
        self._credit, self._upset = _SAVINGS, False
        self._leaders: set[int] = set()  # hashes of the choices that led since the last new cycle
        self._spent: set[int] = set()  # hashes of the proposals tried since then on this particle

    def add(self, proposals: Iterable[Proposal | Particle]) -> None:
        """Take the proposals that are news as rivals to be tried. Weigh whole particles at once."""
        for proposal in proposals:
            if isinstance(proposal, Particle):
                self._challenge(proposal)
            elif _name(proposal) not in self._spent and not any(
                self._same(proposal, rival.proposal) for rival in self.rivals
            ):
                self.rivals.append(Rival(proposal, {*proposal.changes, *proposal.pending[:1]}))

    def notice(self, closures: list[int], new: int) -> None:
        """Try the rivals that cycles bear on again. `new` earn trials."""
        if new:
            self._credit = min(self._credit + _TRIALS_PER_CYCLE * new, _SAVINGS)
            self._leaders.clear()
            self._spent.clear()
        self.version += bool(closures)
        if not (closures and self.rivals):
            return
        rows = self.likeliest.model.usable(np.array(list(dict.fromkeys(closures))))
        for rival in moving(self.rivals, self.likeliest.terms.ends[rows]):
            rival.meet(self.likeliest, rows)

    def outdate(self, rivals: bool) -> None:
        """Note that the likeliest particle has moved and, if `rivals`, try those again."""
        self.version += 1
        for rival in self.rivals if rivals else ():
            rival.tried = False

    def take_upset(self) -> bool:
        """Whether another mode has taken the lead since the last call."""
        upset, self._upset = self._upset, False
        return upset

    def weigh(self, effort: Effort) -> bool:
        """Try the rivals that are out of date, heaviest first. Return whether time sufficed."""
        if all(rival.tried for rival in self.rivals):
            return True
        self.version += 1
        while batch := self._next_batch(effort):
            self._try(batch, effort.thorough)
            if effort.spent():
                return False
        self.likeliest.descend(effort.thorough)
        return True

    def _next_batch(self, effort: Effort) -> list[Rival]:
        """A rival that expects to win goes alone, since it would outdate the others."""
        self._prune()
        untried = [rival for rival in self.rivals if not rival.tried]
        untried.sort(key=lambda rival: -rival.proposal.log_weight)
        hopeful = bool(untried) and untried[0].proposal.log_weight >= 0
        credit = self._credit + _RESERVE * (effort.thorough + hopeful)
        alone = hopeful or self.likeliest.model.edge_count > VAST
        return untried[: max(min(1 if alone else _BATCH, math.ceil(credit)), 0)]

    def _try(self, rivals: list[Rival], thorough: bool) -> None:
        base = self.likeliest
        base.descend()
        size, admissions = max(base.model.edge_count, _FULL_PRICE), []
        forks = [base.fork(shares=rival is rivals[-1]) for rival in rivals]
        for rival, fork in zip(rivals, forks, strict=True):
            self._spent.add(_name(rival.proposal))
            fork.allowance = _HOPELESS * size
            admissions.append(Admission(fork, bold=True))
            admissions[-1].rework(rival.proposal, spared=base.decisions.waiting)
        descend(forks, thorough and size <= _FULL_PRICE)
        trials = []
        for rival, fork, admission in zip(rivals, forks, admissions, strict=True):
            self._credit -= max(base.model.edge_count / size, 0.25) + fork.work // (_LABOUR * size)
            self._credit -= len(rival.proposal.pending) // _BACKLOG
            if fork.work > fork.allowance:
                self._drop(rival)
            else:
                trials.append(_Trial(rival, fork, admission.proposals, log_odds(base, fork)))
        # Laplace's odds with heavy tails need not be transitive, so no particle leads twice.
        self._leaders.add(hash(base.terms.choices.tobytes()))
        winners = []
        for trial in trials:
            if (
                trial.log_odds > _LEAD
                and hash(trial.fork.terms.choices.tobytes()) not in self._leaders
            ):
                trial.rival.proposal.log_weight = trial.log_odds
                winners.append(trial)
            else:
                self._conclude(trial, wins=False)
        if winners:  # the others are tried again, against it
            self._conclude(max(winners, key=lambda trial: trial.log_odds), wins=True)

    def _conclude(self, trial: _Trial, wins: bool) -> None:
        """Let the loser of a trial live on as a rival, if it is plausible and a mode of its own."""
        base, fork, rival = self.likeliest, trial.fork, trial.rival
        apart = difference(base, fork, moved := fork.moved.take())
        changed = np.flatnonzero(base.terms.choices != fork.terms.choices).tolist()
        distinct = bool(changed) and apart.separation > base.model.same_mode
        leader, loser = (fork, base) if wins else (base, fork)
        changes = {edge: int(loser.terms.choices[edge]) for edge in changed}
        proposal = Proposal(changes, -trial.log_odds if wins else min(trial.log_odds, 0.0))
        self._drop(rival)
        if wins:
            self._promote(fork, moved)
            self._restate(proposal, rival.scope)
            self._upset |= distinct
        twin = any(other.tried and self._same(proposal, other.proposal) for other in self.rivals)
        if distinct and proposal.log_weight > PLAUSIBLE and not twin:
            self.rivals = [one for one in self.rivals if not self._same(proposal, one.proposal)]
            self.rivals.append(survivor := Rival(proposal, rival.scope | set(changes), tried=True))
            survivor.displace(leader, loser, apart.frames)
            self._stir(survivor)
        for other in [] if wins else trial.runners_up:  # what it judges afresh is not forced on it
            afresh = set(other.pending) - set(rival.proposal.changes)
            other.changes = {
                e: r
                for e, r in {**changes, **other.changes}.items()
                if e not in afresh or e not in changes
            }
            other.log_weight += trial.log_odds
        self.add(other for other in trial.runners_up if other.log_weight > PLAUSIBLE)

    def _challenge(self, other: Particle) -> None:
        """Put a particle that was grown apart in the lead, if it is likelier."""
        base, known = self.likeliest, slice(other.model.edge_count)
        base.descend()
        lead = log_odds(base, other)
        if np.array_equal(base.terms.choices[known], other.terms.choices[known]):  # another winding
            lead = (base.costs.sum() / _UPSET - other.costs.sum()) / base.noise.scale
        if lead > _UPSET:
            while self.rivals:
                self._drop(self.rivals[-1])
            self._promote(other, np.arange(base.frame_count))
            self._upset, self._credit = True, _SAVINGS
            self.lost.clear()

    def _promote(self, particle: Particle, moved: Ints) -> None:
        for frames in (moved, self.likeliest.moved.take()):
            particle.moved.add(frames)
        particle.decisions.judged.add(self.likeliest.decisions.judged.take())
        self.likeliest, particle.factor.borrows, particle.allowance = particle, False, math.inf
        self.version += 1
        self._spent.clear()

    def _restate(self, former: Proposal, scope: set[int]) -> None:
        """Refer the rivals that exclude the new leader to it, where they referred to the former."""
        scope = scope | set(former.changes)
        for rival in [rival for rival in self.rivals if rival.scope & scope]:
            own, rival.tried = rival.proposal, False
            undone = {e: row for e, row in former.changes.items() if e not in own.pending}
            own.changes = {**undone, **own.changes}
            own.log_weight += former.log_weight
            rival.scope |= set(former.changes)
            if own.log_weight < _FORLORN:
                self._drop(rival)

    def _same(self, proposal: Proposal, other: Proposal) -> bool:
        if proposal.changes and proposal.changes.keys().isdisjoint(other.changes):
            return False
        choices = self.likeliest.terms.choices
        own, others = (
            {e: r for e, r in each.changes.items() if choices[e] != r} for each in (proposal, other)
        )
        return own == others and (bool(own) or proposal.pending == other.pending)

    def _prune(self) -> None:
        """Cut the lightest rivals for want of room, and remember the weight of those born."""
        self.rivals.sort(key=lambda rival: -rival.proposal.log_weight)
        for rival in [rival for rival in self.rivals if not rival.count][_UNTRIED:]:
            self.rivals.remove(rival)
        cut = [
            rival
            for doubt in doubts(self.rivals)
            for rival in sorted(doubt, key=self.rivals.index)[_RIVALS:]
        ]
        born = [rival for rival in self.rivals if rival.count and rival not in cut]
        born.sort(key=lambda rival: math.log(rival.count) - rival.proposal.log_weight)
        room = max(_MAPS * self.likeliest.frame_count, _LEAST_ROOM)
        needs = itertools.accumulate(rival.count for rival in born)
        for rival in cut + [rival for rival, need in zip(born, needs, strict=True) if need > room]:
            edge, odds = min(rival.scope, default=-1), math.exp(min(rival.proposal.log_weight, 0.0))
            self.lost[edge] = self.lost.get(edge, 0.0) + odds
            self._drop(rival)

    def _drop(self, rival: Rival) -> None:
        if rival in self.rivals:
            self._stir(rival)
            self.rivals.remove(rival)

    def _stir(self, rival: Rival) -> None:
        """Note that the weights of the rival's doubt change."""
        for other in next(doubt for doubt in doubts(self.rivals) if rival in doubt):
            self.touched.add(other.frames[: other.count].copy())
            self.judged.add(np.array(list(other.proposal.changes), np.int64))


def _name(proposal: Proposal) -> int:
    return hash((frozenset(proposal.changes.items()), frozenset(proposal.pending)))
