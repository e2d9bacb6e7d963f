"""The transport plan of some edges against the map that all other edges make.

An option costs ½ rᵀS⁻¹r + ½ log det S, with S the innovation covariance: its own and the map's.
That is the Laplace evidence for taking it, so the plan's rows are posteriors given the rest.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from measync_ros.arrays import Bools, Floats, Ints
from measync_ros.graph.terms import NONE
from measync_ros.solver.posterior.innovations import Innovations
from measync_ros.solver.posterior.particle import Particle
from measync_ros.transport.plan import log_responsibilities

WIDTH = 32  # pairs of frames in one forecast, whose joint covariance is dense
_LOOSE = math.log(4.0)  # per coordinate: the map's standard deviation against the edge's own
PLAUSIBLE = math.log(1e-3)  # an explanation lighter than this, against the best, is let go


def portions(particle: Particle, edges: Ints) -> list[Ints]:
    """`edges` in runs that each fit one forecast."""
    if len(edges) <= 1:
        return [edges] if len(edges) else []
    rows = particle.model.usable(edges)
    ends, new = particle.terms.ends[rows], np.ones(len(rows), np.bool_)
    new[1:] = (ends[1:] != ends[:-1]).any(1)
    runs = (new.cumsum()[particle.model.firsts(rows)] - 1) // WIDTH
    return np.split(edges, np.flatnonzero(runs[1:] != runs[:-1]) + 1)


class Forecast:
    """Tables are (edges, options), padded with impossible options; the last column is none."""

    def __init__(self, particle: Particle, edges: Ints) -> None:
        model = particle.model
        self._particle, self.edges = particle, edges
        rows = model.usable(edges)
        self._firsts, self._lines = model.firsts(rows), model.lines(rows)
        self._columns = np.arange(len(rows)) - self._firsts[self._lines]
        self.rows: Ints = np.full((len(edges), self._columns.max() + 2), NONE)
        self.rows[self._lines, self._columns] = rows

        self._innovations = Innovations(particle, rows, self._lines)
        self.sound = self._innovations.sound[self._firsts]
        # Costs are against "false", which costs 0. Looseness is ½ log det S.
        self.chi2, self.costs, self.looseness = map(self._table, self._innovations.costs())
        priors = self._table(model.masses[rows])
        priors[:, -1] = model.none_masses[edges]
        cost, prior = particle.on_device(self.costs, priors)
        self.log_plan: Floats = log_responsibilities(cost, prior.log()).cpu().numpy()
        self.best: Ints = self.log_plan.argmax(1)

    def at_best(self, table: NDArray[Any]) -> NDArray[Any]:
        """Each edge's entry for its likeliest option."""
        return np.asarray(table[np.arange(len(table)), self.best])

    def loose(self) -> Bools:
        """The edges whose best option the map could hardly refute."""
        return self.at_best(self.looseness) > _LOOSE * self._particle.model.group.dim

    def record(self, lines: Ints) -> None:
        """Enter the plan of some of the edges in the ledger."""
        rows, ledger = self.rows[lines], self._particle.ledger
        ledger.plan[rows[rows != NONE]] = np.exp(self.log_plan[lines])[rows != NONE]
        ledger.judged.add(self.edges[lines])

    def contenders(self) -> Bools:
        """The plausible options that would make a different map than the best one does."""
        plausible = self.log_plan > self.at_best(self.log_plan)[:, None] + PLAUSIBLE
        plausible[np.arange(len(plausible)), self.best] = False
        if plausible.any():
            plausible &= (
                self._separations() > self._particle.model.same_mode * self._particle.noise.scale
            )
        return np.asarray(plausible)

    def in_sequence(self, lines: Ints) -> Floats:
        """The χ² of the best option of each of some new edges, given those before it."""
        if len(lines) == 1:
            return self.at_best(self.chi2)[lines]
        return self._innovations.in_sequence(self._firsts[lines] + self.best[lines])

    def _separations(self) -> Floats:
        """The stated χ² between the map under each option and under the edge's best."""
        best, taken = self._firsts + self.best, self.at_best(self.rows) != NONE
        to_row, to_none = self._innovations.separations(best[self._lines], taken[self._lines])
        table = self._table(to_row)
        table[:, -1] = to_none[self._firsts]
        return table

    def _table(self, values: Floats) -> Floats:
        table = np.zeros(self.rows.shape)
        table[self._lines, self._columns] = values
        return table
