"""Joint changes of mind: let some places go, and take refused loops in their stead.

The search runs on the stacked innovations of the doubts, as one batch of candidates. Each starts
from one change, and adds those that this change has made worthwhile.
"""

import numpy as np
import torch
from torch import Tensor

from measync_ros.arrays import Floats, Ints
from measync_ros.graph.terms import NONE
from measync_ros.solver.posterior.association.innovations import Innovations
from measync_ros.solver.posterior.model.places import length_odds
from measync_ros.solver.posterior.model.proposal import PLAUSIBLE, Proposal
from measync_ros.solver.posterior.moves.move import Occasion
from measync_ros.solver.posterior.smoother.particle import Particle

_HELD, _REFUSED = 32, 32  # places in one search: the least certain held, and the latest refused
_APPEALS = 128  # refused places that a review searches from, and refused edges that a trial hears
_PATIENCE = 16  # refusals that may gather before a search, in a run that has had 16 times as many
_CHANGES = 8  # in one candidate
_TRUST = 0.1  # of the distance that a linear prediction spans: how far off it may be


class Exchange:
    """It also renews the odds of the held places that it looks at."""

    def __init__(self) -> None:
        self._new: list[int] = []  # refused edges that no search has started from
        self._refusals = 0

    def propose(self, particle: Particle, occasion: Occasion) -> list[Proposal]:
        new = occasion.closers[particle.terms.choices[occasion.closers] == NONE].tolist()
        self._new += [edge for edge in new if edge not in particle.decisions.waiting]
        self._refusals += len(new)
        if not occasion.review and len(self._new) <= min(self._refusals / _PATIENCE, _PATIENCE):
            return []
        particle.descend()
        model, refused, held = particle.model, particle.refused(), _least_certain(particle)
        refused = refused[~np.isin(refused, list(particle.decisions.waiting))]
        # The latest refused edge of each place speaks for it. New ones come first, then long runs.
        places = model.places[model.heaviest[refused]][::-1]
        _, latest, sizes = np.unique(places, return_index=True, return_counts=True)
        edges = refused[::-1][latest]
        fresh = np.isin(edges, self._new)
        order = np.lexsort((latest, sizes == 1, ~fresh))[:_APPEALS]
        due, self._new = len(order) if occasion.review else int(fresh.sum()), []
        proposals = []
        for start in range(0, max(min(due, _APPEALS), bool(held)), _REFUSED):
            some = order[start : start + _REFUSED]
            search = _Search(particle, edges[some], sizes[some], held)
            proposals += search.proposals(due - start, refused)
        return proposals


def _least_certain(particle: Particle) -> list[Ints]:
    """The rows of the held places that have the lowest odds."""
    choices, odds = particle.terms.choices, particle.decisions.odds
    rows = choices[choices != NONE]
    rows = rows[np.isfinite(odds[particle.model.places[rows]])]
    places = np.unique(particle.model.places[rows])
    weakest = places[np.argsort(odds[places], kind="stable")[:_HELD]]
    return particle.model.by_place(rows[np.isin(particle.model.places[rows], weakest)])


class _Search:
    """Doubts are the rows of refused `edges`, which speak for `sizes` each, then `held` places."""

    def __init__(self, particle: Particle, edges: Ints, sizes: Ints, held: list[Ints]) -> None:
        model = particle.model
        self._particle, self._held = particle, held
        self._rows = rows = model.usable(edges)
        self._lines = np.concatenate((model.lines(rows), len(edges) + np.arange(len(held))))
        self._system = system = Innovations(particle, rows, held)
        reach = system.misses[: len(rows)].square().mean((1, 2)) / particle.noise.scale
        system.own[: len(rows)].diagonal(dim1=1, dim2=2).add_(_TRUST**2 * reach[:, None])
        taking = model.prior_odds(rows).clip(None, -PLAUSIBLE)
        taking += length_odds(sizes)[self._lines[: len(rows)]]
        self._priors, self._siblings = system.placed(
            np.concatenate((taking, model.place_odds(held))), self._lines[:, None] == self._lines
        )
        self._alone = self._gains(system.own, system.misses, slice(None))
        odds = -self._alone[len(rows) :].cpu().numpy()
        for members, own in zip(held, odds.tolist(), strict=True):
            if np.isfinite(own):
                particle.decisions.odds[model.places[members[0]]] = own
                particle.decisions.judged.add(model.owners[members])

    def proposals(self, due: int, refused: Ints) -> list[Proposal]:
        """The plausible candidates that start from a held place or one of the `due` first edges."""
        model, count = self._particle.model, len(self._rows)
        starts = np.flatnonzero((self._lines < due) | (np.arange(len(self._lines)) >= count))
        # Those that let go come first, as when the population weighs them.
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
                mates = refused[np.isin(model.places[model.heaviest[refused]], model.places[taken])]
                pending = [
                    *mates.tolist(),
                    *refused[-(_APPEALS if len(taken) else _REFUSED) :].tolist(),
                ]
                proposals.append(Proposal(changes, score, pending))
        return proposals

    def _grow(self, starts: Ints) -> Ints:
        """(starts, changes): the doubts that each candidate changes, padded with −1."""
        (picks,) = self._system.placed(starts)
        batch, found = _Batch(self._system, len(starts)), [picks]
        barred = self._siblings[picks] | (self._alone > 0)  # those have a start of their own
        while len(found) < _CHANGES and (picks >= 0).any():
            batch.change(picks)
            gains = self._gains(batch.own, batch.misses, slice(None), gaussian=True)
            best, picks = gains.masked_fill(barred, 0.0).max(1)
            barred |= self._siblings[picks]
            found.append(picks := picks.masked_fill((best <= 0) | (found[-1] < 0), -1))
        return np.asarray(torch.stack(found, 1).cpu().numpy())

    def _scores(self, candidates: Ints) -> Floats:
        """The log weight of each candidate against the particle."""
        (columns,) = self._system.placed(candidates[:, (candidates >= 0).any(0)])
        batch, lines = (
            _Batch(self._system, len(columns)),
            torch.arange(len(columns), device=columns.device),
        )
        total = torch.zeros_like(lines, dtype=torch.float64)
        for picks in columns.unbind(1):
            gains = self._gains(batch.own[lines, picks], batch.misses[lines, picks], picks)
            total += gains.masked_fill(picks < 0, 0.0)
            batch.change(picks)
        return np.asarray(total.cpu().numpy())

    def _gains(
        self, own: Tensor, misses: Tensor, doubts: Tensor | slice, gaussian: bool = False
    ) -> Tensor:
        """The nats that changing each doubt would gain. Without tails they add up in any order."""
        ratios = self._system.evidence(own, misses, doubts, gaussian)[0]
        return (self._system.signs[doubts] * (ratios + self._priors[doubts])).nan_to_num(
            -torch.inf, 0.0, -torch.inf
        )


class _Batch:
    """The diagonal blocks of K, and v, for candidates that have each made some changes."""

    def __init__(self, system: Innovations, count: int) -> None:
        self._system = system
        self.own = system.own.expand(count, -1, -1, -1)  # (candidates, doubts, dim, dim)
        self.misses = system.misses.expand(count, -1, -1, -1)
        self._lines = torch.arange(count, device=system.joint.device)
        self._steps: list[tuple[Tensor, Tensor]] = []  # columns of the block factor, and their sign

    def change(self, picks: Tensor) -> None:
        """Eliminate one doubt in each candidate, or none for −1."""
        lines, sign = self._lines, self._system.signs[picks, None, None]
        column = self._system.joint[:, :, picks].permute(2, 0, 1, 3).flatten(1, 2)
        for white, signed in self._steps:
            column = column - white @ signed[lines, picks].mT
        lower = torch.linalg.cholesky_ex(sign * self.own[lines, picks]).L
        pulls = torch.cat((column.mT, self.misses[lines, picks]), -1)
        white = torch.linalg.solve_triangular(lower, pulls, upper=False)
        white = white.masked_fill(picks[:, None, None] < 0, 0.0).nan_to_num(0, 0, 0)
        blocks = white[..., :-1].mT.reshape(self.own.shape)
        signed = sign[:, None] * blocks
        self.own = self.own - signed @ blocks.mT
        self.misses = self.misses - signed @ white[:, None, :, -1:]
        self._steps.append((blocks.flatten(1, 2), signed))
