"""The likeliest particle, its alternatives, and the trials that rank them."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from measync_ros.arrays import IndexSet, Ints
from measync_ros.solver.posterior.association.data_association import DataAssociation
from measync_ros.solver.posterior.hypotheses.alternatives import Alternative, ambiguities_of, moving
from measync_ros.solver.posterior.hypotheses.evidence import difference, log_odds
from measync_ros.solver.posterior.model.proposal import PLAUSIBLE, Proposal
from measync_ros.solver.posterior.smoother.decisions import Mark
from measync_ros.solver.posterior.smoother.particle import Particle, descend
from measync_ros.solver.rpgd import Effort

_ALTERNATIVES = 48  # the most in one ambiguity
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
_MAPS, _LEAST_ROOM = 6, 50_000  # all alternatives together move at most so many maps, or frames
_RESTART_MARGIN = 2.0  # nats by which a whole new particle must win: it replaces all others
_FORLORN = -30.0  # nats: an alternative that a new leader leaves so far behind is not tried again
_LEAD = 1e-3  # nats by which a trial must win to become the likeliest particle


@dataclass(frozen=True)
class _Trial:
    """An alternative that has descended on a fork of the likeliest particle."""

    alternative: Alternative
    fork: Particle
    runners_up: list[Proposal]
    log_odds: float


class ParticleSet:
    """Only the likeliest particle is kept whole. An alternative is tested on a fork of it."""

    def __init__(self, likeliest: Particle) -> None:
        self.likeliest = likeliest
        self.alternatives: list[Alternative] = []
        self.touched, self.judged = IndexSet(), IndexSet()  # frames and edges that those changed
        self.version = 0  # counts changes to the alternatives, and to the poses that they refer to
        self.lost: dict[int, float] = {}  # an edge of an ambiguity: the odds that were cut from it
        self._credit, self._disturbed = _SAVINGS, False
        self._leaders: set[int] = set()  # hashes of the choices that led since the last new cycle
        self._spent: set[int] = set()  # hashes of the proposals tried since then on this particle

    def add(self, proposals: Iterable[Proposal | Particle]) -> None:
        """Take new proposals as alternatives to be tried. Weigh whole particles at once."""
        for proposal in proposals:
            if isinstance(proposal, Particle):
                self._challenge(proposal)
            elif self._is_new(proposal) and not self.in_block(proposal):
                scope = {*proposal.changes, *proposal.pending[:1]}
                self.alternatives.append(Alternative(proposal, scope))

    def replace(self, edges: Ints, alternatives: list[Alternative]) -> None:
        """Put these in the place of all alternatives that concern `edges`."""
        concerned = set(edges.tolist())
        self._drop(*(one for one in self.alternatives if concerned & one.proposal.edges()))
        self.outdate(alternatives=True)  # the frames that the others move may have been moved
        self.alternatives += alternatives
        self._stir(set(alternatives))
        self.lost = {edge: odds for edge, odds in self.lost.items() if edge not in concerned}
        self._prune()

    def in_block(self, proposal: Proposal) -> bool:
        """Whether it changes an edge that only the population search may decide."""
        edges = np.fromiter(proposal.edges(), np.int64)
        return bool(self.likeliest.decisions.has(Mark.IN_BLOCK, edges).any())

    def notice(self, closures: list[int], new: int) -> None:
        """Try the alternatives that cycles bear on again. `new` earn trials."""
        if new:
            self._credit = min(self._credit + _TRIALS_PER_CYCLE * new, _SAVINGS)
            self._leaders.clear()
            self._spent.clear()
        self.version += bool(closures)
        if not (closures and self.alternatives):
            return
        rows = self.likeliest.model.usable(np.array(list(dict.fromkeys(closures))))
        for alternative in moving(self.alternatives, self.likeliest.terms.ends[rows]):
            alternative.meet(self.likeliest, rows)

    def outdate(self, alternatives: bool) -> None:
        """Note that the likeliest particle has moved and, if `alternatives`, try those again."""
        self.version += 1
        for alternative in self.alternatives if alternatives else ():
            alternative.tried = False

    def take_lead_change(self) -> bool:
        """Whether another mode has taken the lead since the last call."""
        disturbed, self._disturbed = self._disturbed, False
        return disturbed

    def weigh(self, effort: Effort) -> bool:
        """Try the outdated alternatives, heaviest first. Return whether time sufficed."""
        if all(alternative.tried for alternative in self.alternatives):
            return True
        self.version += 1
        while batch := self._next_batch(effort):
            self._try(batch, effort.thorough)
            if effort.spent():
                return False
        self.likeliest.descend(effort.thorough)
        return True

    def _next_batch(self, effort: Effort) -> list[Alternative]:
        """An alternative that expects to win goes alone, since it would outdate the others."""
        self._prune()
        for alternative in self.alternatives:
            alternative.tried = alternative.tried or self.in_block(alternative.proposal)
        untried = [alternative for alternative in self.alternatives if not alternative.tried]
        untried.sort(key=lambda alternative: -alternative.proposal.log_weight)
        hopeful = bool(untried) and untried[0].proposal.log_weight >= 0
        credit = self._credit + _RESERVE * (effort.thorough + hopeful)
        alone = hopeful or self.likeliest.model.edge_count > VAST
        return untried[: max(min(1 if alone else _BATCH, math.ceil(credit)), 0)]

    def _try(self, alternatives: list[Alternative], thorough: bool) -> None:
        base = self.likeliest
        base.descend()
        size, associations = max(base.model.edge_count, _FULL_PRICE), []
        forks = [base.fork(shares=alternative is alternatives[-1]) for alternative in alternatives]
        for alternative, fork in zip(alternatives, forks, strict=True):
            self._spent.add(_name(alternative.proposal))
            fork.allowance = _HOPELESS * size
            associations.append(DataAssociation(fork, bold=True))
            associations[-1].rework(alternative.proposal, spared=base.decisions.waiting)
        descend(forks, thorough and size <= _FULL_PRICE)
        trials = []
        for alternative, fork, association in zip(alternatives, forks, associations, strict=True):
            self._credit -= max(base.model.edge_count / size, 0.25) + fork.work // (_LABOUR * size)
            self._credit -= len(alternative.proposal.pending) // _BACKLOG
            if fork.work > fork.allowance:
                self._drop(alternative)
            else:
                trials.append(
                    _Trial(alternative, fork, association.proposals, log_odds(base, fork))
                )
        # Laplace's odds with heavy tails need not be transitive, so no particle leads twice.
        self._leaders.add(hash(base.terms.choices.tobytes()))
        winners = []
        for trial in trials:
            if (
                trial.log_odds > _LEAD
                and hash(trial.fork.terms.choices.tobytes()) not in self._leaders
            ):
                trial.alternative.proposal.log_weight = trial.log_odds
                winners.append(trial)
            else:
                self._conclude(trial, wins=False)
        if winners:  # the others are tried again, against it
            self._conclude(max(winners, key=lambda trial: trial.log_odds), wins=True)

    def _conclude(self, trial: _Trial, wins: bool) -> None:
        """Keep the loser of a trial as an alternative, if it is plausible and a mode of its own."""
        base, fork, alternative = self.likeliest, trial.fork, trial.alternative
        apart = difference(base, fork, moved := fork.moved.take())
        changed = np.flatnonzero(base.terms.choices != fork.terms.choices).tolist()
        distinct = bool(changed) and apart.separation > base.model.same_mode
        leader, loser = (fork, base) if wins else (base, fork)
        changes = {edge: int(loser.terms.choices[edge]) for edge in changed}
        proposal = Proposal(changes, -trial.log_odds if wins else min(trial.log_odds, 0.0))
        self._drop(alternative)
        if wins:
            self._promote(fork, moved)
            self._restate(proposal, alternative.scope)
            self._disturbed |= distinct
        twin = any(
            other.tried and self._same(proposal, other.proposal) for other in self.alternatives
        )
        if distinct and proposal.log_weight > PLAUSIBLE and not twin:
            self.alternatives = [
                one for one in self.alternatives if not self._same(proposal, one.proposal)
            ]
            self.alternatives.append(
                survivor := Alternative(proposal, alternative.scope | set(changes), tried=True)
            )
            frames = apart.frames[(leader.forest.anchors == loser.forest.anchors)[apart.frames]]
            survivor.displace(frames, leader.poses(frames), loser.poses(frames))
            self._stir({survivor})
        for other in [] if wins else trial.runners_up:  # what it judges afresh is not forced on it
            afresh = set(other.pending) - set(alternative.proposal.changes)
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
            lead = (base.costs.sum() / _RESTART_MARGIN - other.costs.sum()) / base.noise.scale
        if lead > _RESTART_MARGIN:
            self._drop(*self.alternatives)
            self._promote(other, np.arange(base.frame_count))
            self._disturbed, self._credit = True, _SAVINGS
            self.lost.clear()

    def _promote(self, particle: Particle, moved: Ints) -> None:
        for frames in (moved, self.likeliest.moved.take()):
            particle.moved.add(frames)
        particle.decisions.judged.add(self.likeliest.decisions.judged.take())
        self.likeliest, particle.factor.borrows, particle.allowance = particle, False, math.inf
        self.version += 1
        self._spent.clear()

    def _restate(self, former: Proposal, scope: set[int]) -> None:
        """Refer the alternatives that exclude the new leader to it, instead of to the former."""
        scope = scope | set(former.changes)
        for alternative in [one for one in self.alternatives if one.scope & scope]:
            own, alternative.tried = alternative.proposal, False
            undone = {e: row for e, row in former.changes.items() if e not in own.pending}
            own.changes = {**undone, **own.changes}
            own.log_weight += former.log_weight
            alternative.scope |= set(former.changes)
            if own.log_weight < _FORLORN:
                self._drop(alternative)

    def _is_new(self, proposal: Proposal) -> bool:
        known = (self._same(proposal, one.proposal) for one in self.alternatives)
        return _name(proposal) not in self._spent and not any(known)

    def _same(self, proposal: Proposal, other: Proposal) -> bool:
        if proposal.changes and proposal.changes.keys().isdisjoint(other.changes):
            return False
        choices = self.likeliest.terms.choices
        own, others = (
            {e: r for e, r in each.changes.items() if choices[e] != r} for each in (proposal, other)
        )
        return own == others and (bool(own) or proposal.pending == other.pending)

    def _prune(self) -> None:
        """Cut the lightest alternatives for want of room, and remember the weight of those born."""
        ranked = sorted(self.alternatives, key=lambda one: -one.proposal.log_weight)
        surplus = {*[one for one in ranked if not one.count][_UNTRIED:]}
        self.alternatives = ranked = [one for one in ranked if one not in surplus]
        groups = (sorted(group, key=ranked.index) for group in ambiguities_of(ranked))
        cut = [one for group in groups for one in group[_ALTERNATIVES:]]
        born = [one for one in ranked if one.count and one not in cut]
        born.sort(key=lambda one: math.log(one.count) - one.proposal.log_weight)
        room = max(_MAPS * self.likeliest.frame_count, _LEAST_ROOM)
        needs = itertools.accumulate(one.count for one in born)
        cut += [one for one, need in zip(born, needs, strict=True) if need > room]
        for one in cut:
            edge, odds = min(one.scope, default=-1), math.exp(min(one.proposal.log_weight, 0.0))
            self.lost[edge] = self.lost.get(edge, 0.0) + odds
        self._drop(*cut)

    def _drop(self, *dropped: Alternative) -> None:
        self._stir(gone := set(dropped))
        self.alternatives = [one for one in self.alternatives if one not in gone]

    def _stir(self, changed: set[Alternative]) -> None:
        """Note that the weights of their ambiguities change."""
        for group in ambiguities_of(self.alternatives) if changed else ():
            for one in () if changed.isdisjoint(group) else group:
                self.touched.add(one.frames[: one.count].copy())
                self.judged.add(np.array(list(one.proposal.changes), np.int64))


def _name(proposal: Proposal) -> int:
    return hash((frozenset(proposal.changes.items()), frozenset(proposal.pending)))
