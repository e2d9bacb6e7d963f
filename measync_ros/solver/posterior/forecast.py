"""The transport plan of some edges against the map that all other edges make.

An option costs ½ rᵀS⁻¹r + ½ log det S, with S the innovation covariance: its own and the map's.
That is the Laplace evidence for taking it, so the plan's rows are posteriors given the rest.
"""

import math

import numpy as np
import torch
from torch import Tensor

from measync_ros.arrays import Bools, Floats, Ints
from measync_ros.graph.terms import NONE
from measync_ros.solver.posterior.particle import Particle
from measync_ros.solver.posterior.residuals import linearise
from measync_ros.transport.plan import log_responsibilities

WIDTH = 32  # pairs of frames in one forecast, whose joint covariance is dense
_LOOSE = math.log(4.0)  # per coordinate: the map's standard deviation against the edge's own
_ADRIFT = 100.0  # the variance of the map, over that of "false"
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
        rows = self._rows = model.usable(edges)
        firsts = self._firsts = model.firsts(rows)
        lines = self._lines = np.searchsorted(firsts, np.arange(len(rows)), "right") - 1
        columns = self._columns = np.arange(len(rows)) - firsts[lines]
        self.rows: Ints = np.full((len(edges), columns.max() + 2), NONE)
        self.rows[lines, columns] = rows

        self._push_forward()
        chi2, costs, looseness = self._costs()
        priors = self._table(model.masses[rows], 0.0)
        priors[:, -1] = model.none_masses[edges]
        cost, prior = particle.on_device(self._table(costs, 0.0), priors)
        self.log_plan: Floats = log_responsibilities(cost, prior.log()).cpu().numpy()
        self.costs: Floats = self._table(costs, 0.0)  # against "false", which costs 0
        self.chi2: Floats = self._table(chi2, 0.0)
        self.looseness: Floats = self._table(looseness, 0.0)  # ½ log det S, whitened
        self.best: Ints = self.log_plan.argmax(1)

    def at_best(self, table: np.ndarray) -> np.ndarray:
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
        """The χ² of the best option of each of some edges, given those before it."""
        chosen = self._firsts[lines] + self.best[lines]
        if len(lines) == 1:
            return np.asarray(self.chi2[lines, self.best[lines]])
        picked, pairs = self._particle.on_device(chosen, self._pairs[chosen])
        spread = self._spread[pairs][:, :, pairs].flatten(2).flatten(0, 1)
        jacobian = torch.block_diag(*self._jacobians[picked])
        joint = jacobian @ spread @ jacobian.mT
        joint.diagonal().add_(1.0)
        lower = torch.linalg.cholesky_ex(joint).L
        misses = self._misses[picked].reshape(-1, 1)
        white = torch.linalg.solve_triangular(lower, misses, upper=False)
        return np.asarray(white.square().reshape(len(lines), -1).sum(1).cpu().numpy())

    def _push_forward(self) -> None:
        """Residuals and their spread, with each edge's own pull taken out of the map."""
        particle, rows = self._particle, self._rows
        model, ends, dim = particle.model, particle.terms.ends[rows], particle.model.group.dim
        keys = (ends[:, 0] * particle.frame_count + ends[:, 1]).tolist()
        numbers: dict[int, int] = {}
        self._pairs: Ints = np.array([numbers.setdefault(key, len(numbers)) for key in keys])
        pairs = np.stack(np.divmod(list(numbers), particle.frame_count), 1)
        _, self._spread, self._pair_of = particle.on_device(
            rows, particle.covariance(pairs), self._pairs
        )
        claims = particle.on_device(*model.claims(rows))
        residuals = linearise(model.group, particle.pose_tensor(ends), *claims)
        self._misses, self._jacobians = residuals.values, residuals.jacobians
        self._leverage: tuple[Tensor, Tensor] | None = None
        self.sound: Bools = np.ones(len(self.edges), np.bool_)

        held = np.flatnonzero(particle.terms.choices[model.owners[rows]] == rows)
        if len(held):
            # The factor's own linearisation, since what follows is a difference of near equals.
            edges = model.owners[rows[held]]
            terms = particle.terms.jacobians[edges] / particle.gains[edges, None, None]
            steps = particle.factor.tree.step[ends[held]].reshape(len(held), -1, 1)
            own, gains = np.arange(len(self.edges)) * 0, np.zeros(len(self.edges))
            own[self._lines[held]], gains[self._lines[held]] = held, particle.gains[edges]
            _, at, jacobians, misses, mine, gain = particle.on_device(
                rows,
                held,
                terms[:, :, dim:-1],
                terms[:, :, :-1] @ steps + terms[:, :, -1:],
                own[self._lines],
                gains[self._lines, None, None],
            )
            self._jacobians[at], self._misses[at] = jacobians, misses
            every = torch.arange(len(rows), device=gain.device)
            kept = torch.eye(dim, device=gain.device) - gain**2 * self._between(mine, mine)
            lower, failed = torch.linalg.cholesky_ex(kept)
            pulls = torch.cat((self._between(mine, every), self._misses[mine]), -1) * gain
            white = torch.linalg.solve_triangular(lower, pulls, upper=False).nan_to_num(0, 0, 0)
            self._misses = self._misses + white[..., :-1].mT @ white[..., -1:]
            self._leverage = white[..., :-1], white[..., -1:]
            self.sound = (failed == 0).cpu().numpy()[self._firsts]

    def _between(self, a: Tensor | slice, b: Tensor | slice) -> Tensor:
        """The map's covariance between the whitened residuals of rows `a` and `b` of one edge."""
        spread = self._spread[self._pair_of[a], :, self._pair_of[b]]
        covariance = self._jacobians[a] @ spread @ self._jacobians[b].mT
        if self._leverage is not None:
            covariance = covariance + self._leverage[0][a].mT @ self._leverage[0][b]
        return covariance

    def _costs(self) -> tuple[Floats, Floats, Floats]:
        particle, rows = self._particle, self._rows
        model, noise = particle.model, particle.noise
        widths = np.stack((np.ones_like(model.spans[rows]), 1 + model.spans[rows] / noise.scale), 1)
        diagonals, ranks = particle.on_device(widths, model.ranks[rows])
        self._own = self._between(slice(None), slice(None))
        lower = torch.linalg.cholesky_ex(self._own[:, None] + diagonals.diag_embed()).L
        looseness, flat = lower.diagonal(dim1=-2, dim2=-1).log().sum(-1).unbind(1)
        self._lower = lower[:, 0]
        white = torch.linalg.solve_triangular(self._lower, self._misses, upper=False)
        chi2 = white.square().sum((1, 2))
        costs = noise.cost(chi2, ranks) + looseness - flat
        # Where nothing holds the map's heading, no linear prediction counts against an option.
        adrift = self._own.diagonal(dim1=-2, dim2=-1).sum(-1) > _ADRIFT * diagonals[:, 1].sum(-1)
        costs = torch.where(adrift, costs.clamp_max(0.0), costs)
        columns = torch.stack((chi2, costs, looseness)).nan_to_num(0, 0, 0).cpu().numpy()
        columns *= particle.joined(rows)  # between two parts, anything is as likely as "false"
        return columns[0], columns[1], columns[2]

    def _separations(self) -> Floats:
        """The stated χ² between the map under each option and under the edge's best."""
        taken = (self.at_best(self.rows) != NONE)[self._lines]
        best, taking = self._particle.on_device(
            np.where(taken, (self._firsts + self.best)[self._lines], 0), taken[:, None, None] * 1.0
        )
        pulls = torch.cholesky_solve(self._misses, self._lower)
        moves, cross = self._own @ pulls, self._between(best, slice(None)) @ pulls * taking
        apart = (pulls * moves).sum((1, 2))
        best_moves, best_pulls = moves[best] * taking, pulls[best] * taking
        alone = (best_moves * (best_pulls + best_moves)).sum((1, 2))
        apart += alone + (cross * (cross - 2 * best_pulls - 2 * best_moves)).sum((1, 2))
        table = self._table(apart.cpu().numpy(), 0.0)
        table[:, -1] = alone.cpu().numpy()[self._firsts]
        return table

    def _table(self, values: Floats, fill: float) -> Floats:
        table = np.full(self.rows.shape, fill)
        table[self._lines, self._columns] = values
        return table
