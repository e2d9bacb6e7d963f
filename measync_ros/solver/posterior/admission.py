"""How new edges enter a particle: they place frames, settle bridges, or are judged by the map."""

import math

import numpy as np

from measync_ros.arrays import Ints
from measync_ros.graph.terms import NONE
from measync_ros.solver.posterior import structure
from measync_ros.solver.posterior.crossing import cross, revived
from measync_ros.solver.posterior.forecast import WIDTH, Forecast, portions
from measync_ros.solver.posterior.ledger import Mark
from measync_ros.solver.posterior.particle import Particle
from measync_ros.solver.posterior.seeds import Seed
from measync_ros.solver.posterior.shortcut import take_obvious

_SEASONED = 200  # innovations after which the noise is known well enough for the shortcut
_SAMPLING = 8  # from then on, one edge in so many goes without it, as a fair sample of the noise
_DELIBERATE = 4  # a trial that changes more edges has not weighed each of them
_GENTLE = 1.0  # rad by which an edge may disagree with the map for Gauss-Newton to close it safely
_SURPRISE = 5.0  # nats by which an edge may fit worse after the others of its wave than alone


class Admission:
    """One run of edges into one particle, and what it leaves for others to look into."""

    def __init__(self, particle: Particle, bold: bool = False) -> None:
        self._particle, self._bold = particle, bold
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
        if len(edges):
            particle.recent = model.graph.ends[model.heaviest[edges[-8:]]].ravel()
        fallible, scattered = model.none_masses[edges] > 0, model.scattered[edges]
        for group in (~fallible, fallible):
            plain = edges[group & ~scattered]
            if len(plain):
                plain = (
                    plain[np.argsort(model.bits[plain], kind="stable")]
                    if group is fallible
                    else plain
                )
                ledger.mark(Mark.SWINGS, plain[model.ambiguous[plain]])
                structure.join(particle, model.heaviest[plain], model.ambiguous[plain])
            for edge in edges[group & scattered].tolist():
                self._join_scattered(edge)
        return edges[particle.terms.choices[edges] == NONE]

    def judge(self, queue: Ints) -> None:
        """Work through edges that close cycles."""
        particle, ledger = self._particle, self._particle.ledger
        if not particle.model.has_options and math.isinf(particle.noise.tail):
            self._trust(queue)
            return
        while len(queue):
            particle.descend()
            self.closures += queue.tolist()
            bits = structure.bits_in_the_way(particle, queue)
            clear = (bits == 0) | np.array([edge in ledger.cleared for edge in queue.tolist()])
            if clear.any():
                queue = np.concatenate((self._admit_clear(queue[clear], queue), queue[~clear]))
            else:
                queue = cross(particle, queue, bits, self.seeds, self._bold)

    def rework(self, seed: Seed) -> None:
        """Turn the particle into the one that `seed` proposes."""
        particle, ledger = self._particle, self._particle.ledger
        pending = np.array(
            [e for e in dict.fromkeys(seed.pending) if e not in seed.changes], np.int64
        )
        forced, rows = np.array(list(seed.changes.items()), np.int64).reshape(-1, 2).T
        structure.retract(particle, np.concatenate((forced, pending)))
        held = forced[~ledger.has(Mark.VOUCHED, forced)]
        ledger.mark(Mark.VOUCHED, held)
        ledger.mark(Mark.VOUCHED, pending, False)

        taken = rows[rows != NONE]
        taken = taken[
            np.argsort(particle.model.none_masses[particle.model.owners[taken]] > 0, kind="stable")
        ]
        closing = taken[~structure.join(particle, taken, np.zeros(len(taken), np.bool_))]
        particle.choose(particle.model.owners[closing], closing)
        ledger.plan[particle.model.rows_of(forced)] = 0.0
        ledger.plan[taken] = 1.0
        ledger.judged.add(forced)
        ledger.mark(Mark.UNTESTED, forced)
        ledger.mark(Mark.TRIED, forced, len(forced) <= _DELIBERATE)
        structure.reopen(particle)
        self.admit(np.array(list(dict.fromkeys([*pending.tolist(), *revived(particle)])), np.int64))
        ledger.mark(Mark.VOUCHED, held, False)
        structure.reopen(particle)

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

    def _admit_clear(self, edges: Ints, queue: Ints) -> Ints:
        """Decide some of the edges that have no open bridge to settle. Return the rest."""
        particle, ledger = self._particle, self._particle.ledger
        sampling = ledger.samples < _SEASONED or ledger.unsampled >= _SAMPLING * min(
            len(edges), WIDTH
        )
        rest = edges if sampling else take_obvious(particle, edges)
        if len(rest):
            particle.descend()
            wave, *later = portions(particle, rest)
            rest = np.concatenate((*later, self._wave(wave, queue, sampling)))
        if not sampling:
            ledger.unsampled += len(edges) - len(rest)
        if ledger.waiting or ledger.cleared:
            for edge in set(edges.tolist()).difference(rest.tolist()):
                ledger.waiting.pop(edge, None)
                ledger.cleared.discard(edge)
        rows = particle.terms.choices[edges]
        if structure.crosses(particle, rows[rows != NONE]):
            structure.reopen(particle)
        return rest

    def _wave(self, edges: Ints, queue: Ints, sampling: bool) -> Ints:
        """Decide the edges that the map decides, or else the least doubtful. Return the rest."""
        particle = self._particle
        forecast = Forecast(particle, edges)
        contenders, rows = forecast.contenders(), forecast.at_best(forecast.rows)
        lines = np.flatnonzero(~contenders.any(1))
        if not len(lines):
            lines = forecast.at_best(forecast.log_plan).argmax(keepdims=True)
            self._sow(forecast, int(lines[0]), np.flatnonzero(contenders[lines[0]]), queue)
        refused, lines = lines[rows[lines] == NONE], lines[rows[lines] != NONE]
        inside = particle.joined(rows[lines])
        for line in lines[~inside].tolist():
            structure.join(particle, rows[[line]], np.zeros(1, np.bool_))
            refused, lines, inside = refused[:0], np.array([line]), inside[:1] & False
            break

        taken = self._take(forecast, lines[inside], sampling) if inside.any() else lines
        # A wave that bends the map far may bring within reach what its linear model missed.
        if forecast.loose()[taken].any():
            refused = refused[:0]
        self.contested += edges[refused].tolist()
        done = np.concatenate((taken, refused))
        forecast.record(done)
        return np.delete(edges, done)

    def _take(self, forecast: Forecast, lines: Ints, sampling: bool) -> Ints:
        """Choose the best options of `lines`, as far as they agree with each other."""
        particle = self._particle
        model, ledger, noise = particle.model, particle.ledger, particle.noise
        best = lines, forecast.best[lines]
        rows, chi2 = forecast.rows[best], forecast.in_sequence(lines)
        excess = noise.cost(chi2, model.ranks[rows]) - noise.cost(
            forecast.chi2[best], model.ranks[rows]
        )
        agrees = excess < _SURPRISE + 0.5 * model.group.dim
        count = len(lines) if agrees[1:].all() else 1 + int(agrees[1:].argmin())
        edges, rows = forecast.edges[lines[:count]], rows[:count]

        particle.choose(edges, rows)
        particle.recent = np.concatenate((model.graph.ends[rows].ravel(), particle.recent[-4:]))
        margins = np.log(model.masses[rows] / model.none_masses[edges].clip(1e-300))
        ledger.margins[edges] = margins - forecast.costs[best][:count]
        if sampling:
            ledger.innovations[edges] = chi2[:count] * (model.ranks[rows] == model.group.dim)
            ledger.stand_ins[edges] = 1 + min(ledger.unsampled / count, 2 * _SAMPLING)
            ledger.samples += count
            ledger.unsampled = max(ledger.unsampled - 2 * _SAMPLING * count, 0)
        ledger.mark(Mark.UNTESTED, edges[forecast.loose()[lines[:count]]])
        self.contested += edges[forecast.costs[best][:count] > 0].tolist()
        return lines[:count]

    def _sow(self, forecast: Forecast, line: int, columns: Ints, queue: Ints) -> None:
        edge, log_plan = int(forecast.edges[line]), forecast.log_plan[line]
        self.seeds += [
            Seed(
                {edge: int(forecast.rows[line, column])},
                log_plan[column] - log_plan.max(),
                queue.tolist(),
            )
            for column in columns.tolist()
        ]
