"""Joint changes of mind: let some clusters go, and take refused loops in their stead.

The search runs on the stacked innovations of the switches, as one batch of candidates. Each starts
from one change, and adds those that this change has made worthwhile.
"""

import numpy as np
import torch
from torch import Tensor

from measync_ros.arrays import Floats, Ints
from measync_ros.graph.terms import NONE
from measync_ros.solver.posterior.association.innovations import Innovations
from measync_ros.solver.posterior.model.clusters import length_odds
from measync_ros.solver.posterior.model.proposal import PLAUSIBLE, Proposal
from measync_ros.solver.posterior.moves.move import MoveContext
from measync_ros.solver.posterior.smoother.particle import Particle

_HELD, _REFUSED = 32, 32  # clusters in one search: the least certain held, and the latest refused
_APPEALS = 128  # refused clusters that a review searches from, and refused edges that a trial hears
_PATIENCE = 16  # refusals that may gather before a search, in a run that has had 16 times as many
_CHANGES = 8  # in one candidate
_TRUST = 0.1  # of the distance that a linear prediction spans: how far off it may be


class Exchange:
    """It also renews the odds of the held clusters that it looks at."""

    def __init__(self) -> None:
        self._new: list[int] = []  # refused edges that no search has started from
        self._refusals = 0

    def propose(self, particle: Particle, context: MoveContext) -> list[Proposal]:
        new = context.closers[particle.terms.choices[context.closers] == NONE].tolist()
        self._new += [edge for edge in new if edge not in particle.decisions.waiting]
        self._refusals += len(new)
        if not context.review and len(self._new) <= min(self._refusals / _PATIENCE, _PATIENCE):
            return []
        particle.descend()
        model, refused, held = particle.model, particle.refused(), _least_certain(particle)
        refused = refused[~np.isin(refused, list(particle.decisions.waiting))]
        # The latest refused edge of each cluster speaks for it: new ones first, then long runs.
        clusters = model.clusters[model.heaviest[refused]][::-1]
        _, latest, sizes = np.unique(clusters, return_index=True, return_counts=True)
        edges = refused[::-1][latest]
        fresh = np.isin(edges, self._new)
        order = np.lexsort((latest, sizes == 1, ~fresh))[:_APPEALS]
        due, self._new = len(order) if context.review else int(fresh.sum()), []
        proposals = []
        for start in range(0, max(min(due, _APPEALS), bool(held)), _REFUSED):
            some = order[start : start + _REFUSED]
            search = _Search(particle, edges[some], sizes[some], held)
            proposals += search.proposals(due - start, refused)
        return proposals


def _least_certain(particle: Particle) -> list[Ints]:
    """The rows of the held clusters that have the lowest odds."""
    choices, odds = particle.terms.choices, particle.decisions.odds
    rows = choices[choices != NONE]
    rows = rows[np.isfinite(odds[particle.model.clusters[rows]])]
    clusters = np.unique(particle.model.clusters[rows])
    weakest = clusters[np.argsort(odds[clusters], kind="stable")[:_HELD]]
    return particle.model.by_cluster(rows[np.isin(particle.model.clusters[rows], weakest)])


class _Search:
    """Switches are the rows of refused `edges`, standing for `sizes` each, then `held` clusters."""

    def __init__(self, particle: Particle, edges: Ints, sizes: Ints, held: list[Ints]) -> None:
        model = particle.model
        self._particle, self._held = particle, held
        self._rows = rows = model.usable(edges)
        self._lines = np.concatenate((model.lines(rows), len(edges) + np.arange(len(held))))
        self._system = system = Innovations(particle, rows, held)
        reach = system.residuals[: len(rows)].square().mean((1, 2)) / particle.noise.scale
        system.own[: len(rows)].diagonal(dim1=1, dim2=2).add_(_TRUST**2 * reach[:, None])
        taking = model.prior_odds(rows).clip(None, -PLAUSIBLE)
        taking += length_odds(sizes)[self._lines[: len(rows)]]
        self._priors, self._siblings = system.on_device(
            np.concatenate((taking, model.cluster_odds(held))), self._lines[:, None] == self._lines
        )
        self._alone = self._gains(system.own, system.residuals, slice(None))
        odds = -self._alone[len(rows) :].cpu().numpy()
        for members, own in zip(held, odds.tolist(), strict=True):
            if np.isfinite(own):
                particle.decisions.odds[model.clusters[members[0]]] = own
                particle.decisions.judged.add(model.owners[members])

    def proposals(self, due: int, refused: Ints) -> list[Proposal]:
        """Plausible candidates that start from a held cluster or one of the `due` first edges."""
        model, count = self._particle.model, len(self._rows)
        starts = np.flatnonzero((self._lines < due) | (np.arange(len(self._lines)) >= count))
        # Those that let go come first, as when the particle set weighs them.
        grown = self._grow(starts)
        alone = np.where(np.arange(grown.shape[1]) == 0, grown, -1)[starts >= count]
        candidates = np.unique(-np.sort(-np.concatenate((grown, alone)), 1), axis=0)
        proposals = []
        for picks, score in zip(candidates, self._scores(candidates).tolist(), strict=True):
            taken = self._rows[picks[(picks >= 0) & (picks < count)]]
            freed = [row for k in picks[picks >= count] for row in self._held[k - count].tolist()]
            if score > PLAUSIBLE and len(taken) + len(freed) > 1:  # the plan judges single edges
                changes = dict.fromkeys(model.owners[freed].tolist(), NONE)
                changes.update(zip(model.owners[taken].tolist(), taken.tolist(), strict=True))
                mates = refused[
                    np.isin(model.clusters[model.heaviest[refused]], model.clusters[taken])
                ]
                pending = [
                    *mates.tolist(),
                    *refused[-(_APPEALS if len(taken) else _REFUSED) :].tolist(),
                ]
                proposals.append(Proposal(changes, score, pending))
        return proposals

    def _grow(self, starts: Ints) -> Ints:
        """(starts, changes): the switches that each candidate changes, padded with −1."""
        (picks,) = self._system.on_device(starts)
        batch, found = _Candidates(self._system, len(starts)), [picks]
        barred = self._siblings[picks] | (self._alone > 0)  # those have a start of their own
        while len(found) < _CHANGES and (picks >= 0).any():
            batch.change(picks)
            gains = self._gains(batch.own, batch.residuals, slice(None), gaussian=True)
            best, picks = gains.masked_fill(barred, 0.0).max(1)
            barred |= self._siblings[picks]
            found.append(picks := picks.masked_fill((best <= 0) | (found[-1] < 0), -1))
        return np.asarray(torch.stack(found, 1).cpu().numpy())

    def _scores(self, candidates: Ints) -> Floats:
        """The log weight of each candidate against the particle."""
        (columns,) = self._system.on_device(candidates[:, (candidates >= 0).any(0)])
        batch, lines = (
            _Candidates(self._system, len(columns)),
            torch.arange(len(columns), device=columns.device),
        )
        total = torch.zeros_like(lines, dtype=torch.float64)
        for picks in columns.unbind(1):
            gains = self._gains(batch.own[lines, picks], batch.residuals[lines, picks], picks)
            total += gains.masked_fill(picks < 0, 0.0)
            batch.change(picks)
        return np.asarray(total.cpu().numpy())

    def _gains(
        self, own: Tensor, residuals: Tensor, switches: Tensor | slice, gaussian: bool = False
    ) -> Tensor:
        """The nats that changing each switch would gain. Without tails they add up in any order."""
        ratios = self._system.evidence(own, residuals, switches, gaussian)[0]
        return (self._system.signs[switches] * (ratios + self._priors[switches])).nan_to_num(
            -torch.inf, 0.0, -torch.inf
        )


class _Candidates:
    """The diagonal blocks of K, and v, for candidates that have each made some changes."""

    def __init__(self, system: Innovations, count: int) -> None:
        self._system = system
        self.own = system.own.expand(count, -1, -1, -1)  # (candidates, switches, dim, dim)
        self.residuals = system.residuals.expand(count, -1, -1, -1)
        self._lines = torch.arange(count, device=system.joint.device)
        self._steps: list[tuple[Tensor, Tensor]] = []  # columns of the block factor, and their sign

    def change(self, picks: Tensor) -> None:
        """Eliminate one switch in each candidate, or none for −1."""
        lines, sign = self._lines, self._system.signs[picks, None, None]
        column = self._system.joint[:, :, picks].permute(2, 0, 1, 3).flatten(1, 2)
        for white, signed in self._steps:
            column = column - white @ signed[lines, picks].mT
        lower = torch.linalg.cholesky_ex(sign * self.own[lines, picks]).L
        pulls = torch.cat((column.mT, self.residuals[lines, picks]), -1)
        white = torch.linalg.solve_triangular(lower, pulls, upper=False)
        white = white.masked_fill(picks[:, None, None] < 0, 0.0).nan_to_num(0, 0, 0)
        blocks = white[..., :-1].mT.reshape(self.own.shape)
        signed = sign[:, None] * blocks
        self.own = self.own - signed @ blocks.mT
        self.residuals = self.residuals - signed @ white[:, None, :, -1:]
        self._steps.append((blocks.flatten(1, 2), signed))
