"""How new edges enter a particle: they position frames, settle bridges, or are gated."""

import math
from collections.abc import Container

import numpy as np

from measync_ros.arrays import Ints
from measync_ros.graph.terms import NONE
from measync_ros.solver.posterior.association.crossing import cross, revived
from measync_ros.solver.posterior.association.gating import judge_batch
from measync_ros.solver.posterior.model.proposal import PLAUSIBLE, Proposal
from measync_ros.solver.posterior.smoother import structure
from measync_ros.solver.posterior.smoother.decisions import Mark
from measync_ros.solver.posterior.smoother.particle import Particle

CHUNK = 128  # edges taken in between two looks at the clock, when there is anything to decide
_DELIBERATE = 4  # a trial that changes more edges has not weighed each of them
_SEARCH = 200  # edges that could be linearised for the cost of a round of searches
_GENTLE = 1.0  # rad by which an edge may disagree with the map for Gauss-Newton to close it safely


class DataAssociation:
    """One run of edges into one particle, and what it leaves for others to look into."""

    def __init__(self, particle: Particle, bold: bool = False) -> None:
        self._particle, self._bold = particle, bold
        self.proposals: list[Proposal] = []  # the runners-up
        self.closures: list[int] = []  # edges that were weighed against the map

    def associate(self, edges: Ints) -> None:
        """Give each edge a choice, or leave it waiting."""
        self.judge(self.grow(edges))

    def grow(self, edges: Ints) -> Ints:
        """Let the edges that join two parts do so, surest first. Return the others."""
        particle = self._particle
        model, decisions = particle.model, particle.decisions
        decisions.mark(Mark.JUDGED, edges)
        particle.expect(model.heaviest[edges])
        fallible, scattered = model.none_masses[edges] > 0, model.scattered[edges]
        for group in (~fallible, fallible):
            if len(plain := edges[group & ~scattered]):
                if group is fallible:  # odometry stays in order, so that each frame moves once
                    plain = plain[np.argsort(model.bits[plain], kind="stable")]
                decisions.mark(Mark.RIGID, plain[model.ambiguous[plain]])
                structure.join(particle, model.heaviest[plain], model.ambiguous[plain])
            for edge in edges[group & scattered].tolist():
                self._join_scattered(edge)
        return edges[particle.terms.choices[edges] == NONE]

    def judge(self, queue: Ints, bold: bool = False) -> None:
        """Work through edges that close cycles. `bold` lets none wait that has a best guess."""
        particle, decisions = self._particle, self._particle.decisions
        if not particle.model.has_options and math.isinf(particle.noise.tail):
            self._trust(queue)
            return
        while len(queue) and particle.work < particle.allowance / 2:  # the rest is for its descent
            self.closures += queue.tolist()
            bits = structure.bits_in_the_way(particle, queue)
            clear = (bits == 0) | np.array([edge in decisions.cleared for edge in queue.tolist()])
            if not clear.any():
                particle.descend()
                particle.work += _SEARCH
                remainder = cross(particle, queue, bits, bold)
                queue = remainder.undecided
                self.proposals += remainder.proposals
                continue
            remainder = judge_batch(particle, queue[clear])
            queue = np.concatenate((remainder.undecided, queue[~clear]))
            self.proposals += [
                Proposal(s.changes, s.log_weight, [*s.changes, *queue.tolist()])
                for s in remainder.proposals
            ]

    def rework(self, proposal: Proposal, spared: Container[int] = ()) -> None:
        """Turn the particle into the one that is proposed. The `spared` may go on waiting."""
        particle, decisions = self._particle, self._particle.decisions
        fresh = [edge for edge in dict.fromkeys(proposal.pending) if edge not in proposal.changes]
        pending = np.array(fresh + proposal.later, np.int64)
        forced, rows = np.array(list(proposal.changes.items()), np.int64).reshape(-1, 2).T
        structure.retract(particle, np.concatenate((forced, pending)))
        held = forced[~decisions.has(Mark.SETTLED, forced)]  # closed until their cycles are back
        decisions.mark(Mark.SETTLED, held)
        decisions.mark(Mark.SETTLED, pending, False)
        self._force(forced, rows[rows != NONE])
        structure.reopen(particle)
        self.associate(np.array(list(dict.fromkeys(fresh + revived(particle))), np.int64))
        left = [edge for edge in fresh if edge in decisions.waiting and edge not in spared]
        if self._bold and left:
            decisions.waiting.update(dict.fromkeys(left, math.inf))
            self.judge(np.array(left), bold=True)
        if proposal.later:
            self.associate(np.array(proposal.later))
        decisions.mark(Mark.SETTLED, held, False)
        structure.reopen(particle)

    def _force(self, edges: Ints, rows: Ints) -> None:
        """Give `edges` those `rows`, or none. Trusted ones position the frames."""
        particle, model, decisions = self._particle, self._particle.model, self._particle.decisions
        rows = rows[np.argsort(model.none_masses[model.owners[rows]] > 0, kind="stable")]
        closing = rows[~structure.join(particle, rows, np.zeros(len(rows), np.bool_))]
        particle.choose(model.owners[closing], closing)
        structure.believe(particle, edges, rows)
        decisions.mark(Mark.UNTESTED, edges)
        decisions.odds[model.clusters[closing]] = -PLAUSIBLE  # until a search renews them
        decisions.mark(Mark.TRIED, edges, len(edges) <= _DELIBERATE)
        decisions.mark(Mark.TRIED, edges[particle.terms.choices[edges] == NONE])

    def _join_scattered(self, edge: int) -> None:
        """Join by an edge whose hypotheses have different ends, if none closes a cycle."""
        particle = self._particle
        rows = np.array(particle.model.options(edge))
        parts = np.sort(particle.forest.anchors[particle.terms.ends[rows]])
        if (parts[:, 0] != parts[:, 1]).all():
            rigid = bool((parts == parts[0]).all())
            particle.decisions.mark(Mark.RIGID, np.array([edge]), rigid)
            structure.join(particle, particle.model.heaviest[[edge]], np.array([rigid]))

    def _trust(self, queue: Ints) -> None:
        """With nothing to decide, take every edge: last those that could wind the map wrongly."""
        particle, model = self._particle, self._particle.model
        structure.believe_priors(particle, queue)
        self.closures += queue.tolist()
        while len(queue):
            rows = model.heaviest[queue]
            turns = particle.turns(rows) * model.complete[rows, 0]
            gentle = turns <= max(_GENTLE, turns.min())
            particle.choose(queue[gentle], rows[gentle])
            if len(queue := queue[~gentle]):
                particle.descend()
