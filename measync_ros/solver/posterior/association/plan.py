"""The transport plan of some edges against the map that all other edges make.

An option costs ½ rᵀS⁻¹r + ½ log det S, with S the innovation covariance: its own and the map's.
That is the Laplace evidence for taking it, so the plan's rows are posteriors given the rest.
"""

import math
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from measync_ros.arrays import Bools, Floats, Ints
from measync_ros.graph.terms import NONE
from measync_ros.solver.posterior.association.innovations import WIDTH, Innovations
from measync_ros.solver.posterior.model.proposal import PLAUSIBLE
from measync_ros.solver.posterior.smoother.particle import Particle
from measync_ros.transport.plan import log_responsibilities

_LOOSE = math.log(4.0)  # per coordinate: the map's standard deviation against the edge's own


def portions(particle: Particle, edges: Ints) -> list[Ints]:
    """`edges` in runs that each fit one plan."""
    if len(edges) <= 1:
        return [edges] if len(edges) else []
    runs = particle.model.firsts(particle.model.usable(edges)) // (WIDTH // 2)
    return np.split(edges, np.flatnonzero(runs[1:] != runs[:-1]) + 1)


class Plan:
    """Tables are (edges, options), padded with impossible options; the last column is none."""

    def __init__(self, particle: Particle, edges: Ints) -> None:
        model = particle.model
        self._particle, self.edges = particle, edges
        rows, choices = model.usable(edges), particle.terms.choices[edges]
        self._firsts, self._lines = model.firsts(rows), model.lines(rows)
        self._columns = np.arange(len(rows)) - self._firsts[self._lines]
        self.rows: Ints = np.full((len(edges), self._columns.max() + 2), NONE)
        self.rows[self._lines, self._columns] = rows

        self._system = system = Innovations(particle, rows, list(choices[choices != NONE, None]))
        (self._all,) = system.on_device(np.arange(len(rows)))
        self._residuals = system.residuals[: len(rows)]
        self._slack: Tensor | None = None
        if (choices != NONE).any():
            self._leave_out(choices != NONE)
        self._own = self._between(self._all)
        ratios, _, looseness = (
            torch.stack(system.evidence(self._own, self._residuals, self._all)).cpu().numpy()
        )
        self.sound = np.isfinite(ratios[self._firsts])  # false where rounding hides the answer
        self.ratios, self._looseness = map(self._table, np.nan_to_num((ratios, looseness)))
        priors = self._table(model.masses[rows])
        priors[:, -1] = model.none_masses[edges]
        cost, prior = system.on_device(-self.ratios, priors)
        self.log_plan: Floats = log_responsibilities(cost, prior.log()).cpu().numpy()
        self.best: Ints = self.log_plan.argmax(1)

    def at_best(self, table: NDArray[Any]) -> NDArray[Any]:
        """Each edge's entry for its likeliest option."""
        return np.asarray(table[np.arange(len(table)), self.best])

    def loose(self) -> Bools:
        """The edges whose best option the map could hardly refute."""
        return self.at_best(self._looseness) > _LOOSE * self._particle.model.group.dim

    def record(self, lines: Ints) -> None:
        """Enter the plan of some of the edges among the particle's decisions."""
        rows, decisions = self.rows[lines], self._particle.decisions
        decisions.plan[rows[rows != NONE]] = np.exp(self.log_plan[lines])[rows != NONE]
        decisions.judged.add(self.edges[lines])

    def contenders(self) -> Bools:
        """The plausible options that would make a different map than the best one does."""
        plausible = self.log_plan > self.at_best(self.log_plan)[:, None] + PLAUSIBLE
        plausible[np.arange(len(plausible)), self.best] = False
        if plausible.any():
            least = self._particle.model.same_mode * self._particle.noise.scale
            plausible &= self._separations() > least
        return np.asarray(plausible)

    def in_sequence(self, lines: Ints) -> Floats:
        """The evidence of the best option of each of some new edges, given those before it."""
        if len(lines) == 1:
            return self.at_best(self.ratios)[lines]
        return self._system.in_sequence(self._firsts[lines] + self.best[lines])

    def _leave_out(self, held: Bools) -> None:
        """Let each edge's rows see the map without the edge's chosen row."""
        system, slots = self._system, len(self._lines) + (held.cumsum() - 1).clip(0)
        own, acting = system.on_device(slots[self._lines], held[self._lines, None, None])
        lower, failed = torch.linalg.cholesky_ex(-system.own[own])
        pulls = torch.cat((system.joint[own, :, self._all], system.residuals[own]), -1)
        white = torch.linalg.solve_triangular(lower, pulls, upper=False)
        white = white.masked_fill(failed[:, None, None] != 0, torch.nan).masked_fill(~acting, 0.0)
        self._slack = white[..., :-1]
        self._residuals = self._residuals + self._slack.mT @ white[..., -1:]

    def _between(self, others: Tensor) -> Tensor:
        """The block of S between each row and another of the same edge."""
        blocks = self._system.joint[others, :, self._all]
        return blocks if self._slack is None else blocks + self._slack[others].mT @ self._slack

    def _separations(self) -> Floats:
        """The whitened χ² between the map under each option and under the edge's best."""
        taken = (self.at_best(self.rows) != NONE)[self._lines]
        best = (self._firsts + self.best)[self._lines] * taken
        other, taking = self._system.on_device(best, taken[:, None, None] * 1.0)
        pulls = torch.linalg.solve_ex(self._own, self._residuals).result  # S⁻¹r
        moves, cross = self._residuals - pulls, self._between(other) @ pulls * taking
        its_moves, its_pulls = moves[other] * taking, pulls[other] * taking
        to_none = its_moves * (its_pulls + its_moves)
        to_row = to_none + pulls * moves + cross * (cross - 2 * its_pulls - 2 * its_moves)
        table = self._table(to_row.sum((1, 2)).cpu().numpy())
        table[:, -1] = to_none.sum((1, 2)).cpu().numpy()[self._firsts]
        return table

    def _table(self, values: Floats) -> Floats:
        table = np.zeros(self.rows.shape)
        table[self._lines, self._columns] = values
        return table
