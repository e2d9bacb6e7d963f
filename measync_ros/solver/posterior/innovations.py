"""Residuals and their covariance against the map that all other edges make."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from measync_ros.arrays import Bools, Floats, Ints
from measync_ros.solver.posterior.particle import Particle
from measync_ros.solver.posterior.residuals import linearise

_ADRIFT = 100.0  # the variance of the map over that of "false", past which nothing holds it
_ALL = slice(None)


class Innovations:
    """For hypothesis rows, whitened by their stated information. `lines` groups them by edge."""

    def __init__(self, particle: Particle, rows: Ints, lines: Ints) -> None:
        self._particle, self._rows = particle, rows
        model, ends = particle.model, particle.terms.ends[rows]
        numbers: dict[tuple[int, int], int] = {}
        pairs = [numbers.setdefault((a, b), len(numbers)) for a, b in ends.tolist()]
        joint = particle.covariance(np.array(list(numbers)))
        self._pairs, self._joint, *claims = particle.on_device(
            np.array(pairs), joint, *model.claims(rows)
        )
        residuals = linearise(model.group, particle.pose_tensor(ends), *claims)
        self._misses, self._jacobians = residuals.values, residuals.jacobians
        self._slack: Tensor | None = None
        self.sound: Bools = np.ones(len(rows), np.bool_)  # false if its edge alone holds the map
        if len(held := np.flatnonzero(particle.terms.choices[model.owners[rows]] == rows)):
            self._leave_out(held, lines)
        self._own = self._between(_ALL, _ALL)

    def costs(self) -> tuple[Floats, Floats, Floats]:
        """Each row's χ², its negative log likelihood against "false", and ½ log det S."""
        particle, rows = self._particle, self._rows
        spans = particle.model.spans[rows] / particle.noise.scale
        widths, ranks = self._placed(
            np.stack((0 * spans, spans), 1) + 1, particle.model.ranks[rows]
        )
        lower = torch.linalg.cholesky_ex(self._own[:, None] + widths.diag_embed()).L
        looseness, flat = lower.diagonal(dim1=-2, dim2=-1).log().sum(-1).unbind(1)
        self._lower = lower[:, 0]  # of S
        white = torch.linalg.solve_triangular(self._lower, self._misses, upper=False)
        chi2 = white.square().sum((1, 2))
        costs = particle.noise.cost(chi2, ranks) + looseness - flat
        # Where nothing holds the map's heading, no linear prediction counts against a row.
        adrift = self._own.diagonal(dim1=-2, dim2=-1).sum(-1) > _ADRIFT * widths[:, 1].sum(-1)
        costs = torch.where(adrift, costs.clamp_max(0.0), costs)
        columns = torch.stack((chi2, costs, looseness)).nan_to_num(0, 0, 0).cpu().numpy()
        columns *= particle.joined(rows)  # between two parts, anything is as likely as "false"
        return columns[0], columns[1], columns[2]

    def separations(self, best: Ints, taken: Bools) -> tuple[Floats, Floats]:
        """After `costs`: the χ² from the map under `best`, if `taken`, to that under each row,
        and to that under none."""
        other, taking = self._placed(best * taken, taken[:, None, None] * 1.0)
        pulls = torch.cholesky_solve(self._misses, self._lower)  # S⁻¹r
        moves, cross = self._own @ pulls, self._between(other, _ALL) @ pulls * taking
        its_moves, its_pulls = moves[other] * taking, pulls[other] * taking
        to_none = (its_moves * (its_pulls + its_moves)).sum((1, 2))
        to_row = to_none + (pulls * moves + cross * (cross - 2 * its_pulls - 2 * its_moves)).sum(
            (1, 2)
        )
        return to_row.cpu().numpy(), to_none.cpu().numpy()

    def in_sequence(self, picks: Ints) -> Floats:
        """The χ² of some rows of new edges, each given those before it."""
        (picked,) = self._placed(picks)
        pairs, jacobian = self._pairs[picked], torch.block_diag(*self._jacobians[picked])
        joint = jacobian @ self._joint[pairs][:, :, pairs].flatten(2).flatten(0, 1) @ jacobian.mT
        joint.diagonal().add_(1.0)
        lower, misses = torch.linalg.cholesky_ex(joint).L, self._misses[picked].reshape(-1, 1)
        white = torch.linalg.solve_triangular(lower, misses, upper=False)
        return np.asarray(white.square().reshape(len(picks), -1).sum(1).cpu().numpy())

    def _leave_out(self, held: Ints, lines: Ints) -> None:
        """Take the pull of each edge's chosen row out of the map, by Woodbury's identity."""
        particle, dim = self._particle, self._particle.model.group.dim
        edges = particle.model.owners[self._rows[held]]
        # The factor's own linearisation, since what follows is a difference of near equals.
        jacobians = particle.terms.jacobians[edges, :, dim:-1] / particle.gains[edges, None, None]
        at, *own = self._placed(held, jacobians, particle.misses(edges)[..., None])
        self._jacobians[at], self._misses[at] = own

        chosen, gains = np.zeros(lines[-1] + 1, np.int64), np.zeros(lines[-1] + 1)
        chosen[lines[held]], gains[lines[held]] = held, particle.gains[edges]
        mine, gain, eye = self._placed(chosen[lines], gains[lines, None, None], np.eye(dim))
        lower, failed = torch.linalg.cholesky_ex(eye - gain**2 * self._between(mine, mine))
        pulls = torch.cat((self._between(mine, _ALL), self._misses[mine]), -1) * gain
        white = torch.linalg.solve_triangular(lower, pulls, upper=False).nan_to_num(0, 0, 0)
        self._slack = white[..., :-1]
        self._misses = self._misses + self._slack.mT @ white[..., -1:]
        self.sound = (failed == 0).cpu().numpy()

    def _between(self, a: Tensor | slice, b: Tensor | slice) -> Tensor:
        """The map's covariance between the residuals of rows `a` and `b`, pairwise of one edge."""
        spread = self._joint[self._pairs[a], :, self._pairs[b]]
        covariance = self._jacobians[a] @ spread @ self._jacobians[b].mT
        return (
            covariance if self._slack is None else covariance + self._slack[a].mT @ self._slack[b]
        )

    def _placed(self, *arrays: NDArray[Any]) -> list[Tensor]:
        return [torch.from_numpy(array).to(self._joint.device) for array in arrays]
