"""How new edges enter a particle: they place frames, settle bridges, or are judged by the map."""

import math
from collections.abc import Container

import numpy as np

from measync_ros.arrays import Ints
from measync_ros.graph.terms import NONE
from measync_ros.solver.posterior import structure
from measync_ros.solver.posterior.crossing import cross, revived
from measync_ros.solver.posterior.ledger import Mark
from measync_ros.solver.posterior.particle import Particle
from measync_ros.solver.posterior.seeds import Seed
from measync_ros.solver.posterior.waves import judge_wave

_DELIBERATE = 4  # a trial that changes more edges has not weighed each of them
_SEARCH = 200  # edges that could be linearised for the cost of a round of searches
_GENTLE = 1.0  # rad by which an edge may disagree with the map for Gauss-Newton to close it safely


class Admission:
    """One run of edges into one particle, and what it leaves for others to look into."""

    def __init__(self, particle: Particle, bold: bool = False, allowance: float = math.inf) -> None:
        """Once the particle's work passes `allowance`, the remaining cycles are left refused."""
        self._particle, self._bold, self._allowance = particle, bold, allowance
        self.seeds: list[Seed] = []  # the runners-up
        self.closures: list[int] = []  # edges that were weighed against the map
        self.contested: list[int] = []  # those of them that it contradicts

    def admit(self, edges: Ints) -> None:
        """Give each edge a choice, or leave it waiting."""
        self.judge(self.grow(edges))

    def grow(self, edges: Ints) -> Ints:
        """Let the edges that join two parts do so, surest first. Return the others."""
        particle = self._particle
        model, ledger = particle.model, particle.ledger
        ledger.mark(Mark.JUDGED, edges)
        particle.expect(model.heaviest[edges])
        fallible, scattered = model.none_masses[edges] > 0, model.scattered[edges]
        for group in (~fallible, fallible):
            if len(plain := edges[group & ~scattered]):
                if group is fallible:  # odometry stays in order, so that each frame moves once
                    plain = plain[np.argsort(model.bits[plain], kind="stable")]
                ledger.mark(Mark.SWINGS, plain[model.ambiguous[plain]])
                structure.join(particle, model.heaviest[plain], model.ambiguous[plain])
            for edge in edges[group & scattered].tolist():
                self._join_scattered(edge)
        return edges[particle.terms.choices[edges] == NONE]

    def judge(self, queue: Ints, bold: bool = False) -> None:
        """Work through edges that close cycles. `bold` lets none wait that has a best guess."""
        particle, ledger = self._particle, self._particle.ledger
        if not particle.model.has_options and math.isinf(particle.noise.tail):
            self._trust(queue)
            return
        while len(queue) and particle.work < self._allowance:
            self.closures += queue.tolist()
            bits = structure.bits_in_the_way(particle, queue)
            clear = (bits == 0) | np.array([edge in ledger.cleared for edge in queue.tolist()])
            if not clear.any():
                particle.descend()
                particle.work += _SEARCH
                wave = cross(particle, queue, bits, bold)
                queue = wave.undecided
                self.contested += wave.contested
                self.seeds += wave.seeds
                continue
            wave = judge_wave(particle, queue[clear])
            queue = np.concatenate((wave.undecided, queue[~clear]))
            self.contested += wave.contested
            self.seeds += [
                Seed(s.changes, s.log_weight, [*s.changes, *queue.tolist()]) for s in wave.seeds
            ]

    def rework(self, seed: Seed, spared: Container[int] = ()) -> None:
        """Turn the particle into the one that `seed` proposes. The `spared` may go on waiting."""
        particle, ledger = self._particle, self._particle.ledger
        fresh = [edge for edge in dict.fromkeys(seed.pending) if edge not in seed.changes]
        pending = np.array(fresh, np.int64)
        forced, rows = np.array(list(seed.changes.items()), np.int64).reshape(-1, 2).T
        structure.retract(particle, np.concatenate((forced, pending)))
        held = forced[~ledger.has(Mark.VOUCHED, forced)]  # closed until their cycles are back
        ledger.mark(Mark.VOUCHED, held)
        ledger.mark(Mark.VOUCHED, pending, False)
        self._force(forced, rows[rows != NONE])
        structure.reopen(particle)
        self.admit(np.array(list(dict.fromkeys(fresh + revived(particle))), np.int64))
        left = [edge for edge in fresh if edge in ledger.waiting and edge not in spared]
        if self._bold and left:
            ledger.waiting.update(dict.fromkeys(left, math.inf))
            self.judge(np.array(left), bold=True)
        ledger.mark(Mark.VOUCHED, held, False)
        structure.reopen(particle)

    def _force(self, edges: Ints, rows: Ints) -> None:
        """Give `edges` those `rows`, or none. Trusted ones place the frames."""
        particle, model, ledger = self._particle, self._particle.model, self._particle.ledger
        rows = rows[np.argsort(model.none_masses[model.owners[rows]] > 0, kind="stable")]
        closing = rows[~structure.join(particle, rows, np.zeros(len(rows), np.bool_))]
        particle.choose(model.owners[closing], closing)
        structure.believe(particle, edges, rows)
        ledger.mark(Mark.UNTESTED, edges)
        ledger.mark(Mark.PIONEER, model.owners[closing[:1]])
        ledger.mark(Mark.TRIED, edges, len(edges) <= _DELIBERATE)

    def _join_scattered(self, edge: int) -> None:
        """Join by an edge whose hypotheses have different ends, if none closes a cycle."""
        particle = self._particle
        rows = np.array(particle.model.options(edge))
        parts = np.sort(particle.forest.anchors[particle.terms.ends[rows]])
        if (parts[:, 0] != parts[:, 1]).all():
            swings = bool((parts == parts[0]).all())
            particle.ledger.mark(Mark.SWINGS, np.array([edge]), swings)
            structure.join(particle, particle.model.heaviest[[edge]], np.array([swings]))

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
