"""Stacked innovations: what switching any measurement on or off would do to all the others.

A switch is a row that the map might take in, or chosen rows that it might let go. To let rows go
is to free a rigid offset between their ends, under the flat prior of "false". That is a
measurement with a negative covariance, so one symmetric system serves both kinds:

    taken in:  K = I + J H⁻¹ Jᵀ                 v = r
    let go:    K = −I − Bᵀ(I − J H⁻¹ Jᵀ)B       v = Bᵀr     B: the offset's Jacobian

Making a change eliminates its block. The factor is asked once, and nothing after that depends on
the size of the graph.
"""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from measync_ros.arrays import Floats, Ints
from measync_ros.graph.table import offsets_of
from measync_ros.solver.device import tensors
from measync_ros.solver.geometry import linearise
from measync_ros.solver.posterior.model.noise import Noise
from measync_ros.solver.posterior.smoother.particle import Particle

WIDTH = 64  # switches in one system, which is dense
_ROUNDING = 1e-9  # of I − J H⁻¹ Jᵀ, which is 0 for rows that alone hold a part of the map
_ADRIFT = 100.0  # the variance of the map over that of "false", past which nothing holds it
Switches = Tensor | slice


class Innovations:
    """The switches to take in are `rows`. Those to let go follow them, each an array of `held`."""

    def __init__(self, particle: Particle, rows: Ints, held: list[Ints]) -> None:
        model, dim, count = particle.model, particle.model.group.dim, len(rows)
        if held:  # their residuals are all but balanced, so a step that lags would swamp them
            particle.catch_up()
        self._noise, every = particle.noise, np.concatenate((rows, *held))
        sizes = np.array([1] * count + [len(members) for members in held])
        firsts, terms = offsets_of(sizes)[:-1], _terms(particle, every)
        own, penalties = np.tile(np.eye(dim), (len(sizes), 1, 1)), np.zeros(len(sizes))
        if held:
            members, starts = every[count:], firsts[count:] - count
            gains = particle.gains[model.owners[members]]
            easing = _easing(particle, members, terms[count:, :, -1], gains)
            penalties[count:] = np.minimum.reduceat(easing, starts)
            offsets = _offsets(particle, members, members[starts].repeat(sizes[count:]))
            terms[count:] = offsets.swapaxes(1, 2) @ (terms[count:] * gains[..., None])
            stiffness = np.add.reduceat(offsets.swapaxes(1, 2) @ offsets, starts)
            own[count:] = -own[count:] - (1 + _ROUNDING) * stiffness
        lines = np.arange(len(sizes))
        joint = particle.covariance(
            particle.terms.ends[every], terms[..., :-1], lines.repeat(sizes)
        )
        joint[lines, :, lines] += own

        self.joint = tensors(model.device, joint.reshape(-1, dim))[0].reshape(joint.shape)
        self.residuals, self.signs, self._spans, self._ranks, self._penalties, self._joined = (
            self.on_device(
                np.add.reduceat(terms[..., -1:], firsts),
                np.where(lines < count, 1.0, -1.0),
                model.spans[every[firsts]] / self._noise.scale,
                model.ranks[every[firsts]],
                penalties,
                particle.joined(every[firsts]),
            )
        )
        self.own = self.joint.diagonal(dim1=0, dim2=2).permute(2, 0, 1)  # (switches, dim, dim)

    def evidence(
        self,
        own: Tensor,
        residuals: Tensor,
        switches: Switches = slice(None),
        gaussian: bool = False,
    ) -> tuple[Tensor, Tensor, Tensor]:
        """For those blocks of K and v: the log likelihood ratio of "true" to "false", and the χ²
        and the ½ log det K in it. They are NaN where a block is not definite."""
        signs, spans = self.signs[switches], self._spans[switches]
        both = torch.stack((own * signs[..., None, None], own + spans.diag_embed()))
        lower, failed = torch.linalg.cholesky_ex(both)
        narrow, wide = lower.diagonal(dim1=-2, dim2=-1).log().sum(-1)
        chi2 = (
            torch.linalg.solve_triangular(lower[0], residuals, upper=False).square().sum((-2, -1))
        )
        chi2 = chi2.masked_fill(failed[0] != 0, torch.nan)
        ratios = torch.where(signs > 0, wide - narrow, narrow - self._penalties[switches])
        noise = Noise(self._noise.scale) if gaussian else self._noise
        ratios = ratios - noise.cost(chi2, self._ranks[switches])
        # Where nothing holds the map's heading, no linear prediction counts against a row.
        adrift = own.diagonal(dim1=-2, dim2=-1).sum(-1) > _ADRIFT * (spans + 1).sum(-1)
        ratios = torch.where(adrift, ratios.clamp_min(0.0), ratios)
        joined = self._joined[switches]  # between two parts, anything is as likely as "false"
        return ratios * joined, chi2 * joined, narrow * joined

    def in_sequence(self, picks: Ints) -> Floats:
        """The evidence of some switches of one kind, each given the changes before it."""
        return np.asarray(self._sequence(*self.on_device(picks))[0].cpu().numpy())

    def jointly(self) -> Floats:
        """Each switch's share in the evidence of all together.

        Heavy tails make it matter who is charged with the misfit. That may be each switch in turn,
        or each as it is alone, and what is left over once. The cheaper account holds.
        """
        ratios, in_turn = self._sequence(torch.arange(len(self.own), device=self.own.device))
        alone, cost = self.evidence(self.own, self.residuals)[1].nan_to_num(), self._noise.cost
        relief = (cost(in_turn, self._ranks) - cost(alone, self._ranks)).sum()
        relief -= cost((in_turn - alone).sum().clamp_min(0.0), self._ranks.max())
        return np.asarray((ratios + relief.clamp_min(0.0) / len(ratios)).cpu().numpy())

    def _sequence(self, switches: Tensor) -> tuple[Tensor, Tensor]:
        """The ratios and the χ², or 0 from where rounding hides them."""
        sign, shape = self.signs[switches[:1]], (len(switches), dim := self.joint.shape[1])
        joint = sign * self.joint[switches][:, :, switches].flatten(2).flatten(0, 1)
        lower, failed = torch.linalg.cholesky_ex(joint)
        white = torch.linalg.solve_triangular(
            lower, self.residuals[switches].flatten(0, 1), upper=False
        )
        roots = lower.reshape(shape * 2).diagonal(dim1=0, dim2=2).permute(2, 0, 1)
        found = self.evidence(sign * roots @ roots.mT, roots @ white.reshape(*shape, 1), switches)
        lost = (failed > 0) & (torch.arange(shape[0], device=lower.device) >= (failed - 1) // dim)
        ratios, chi2, _ = torch.stack(found).masked_fill(lost, 0.0).nan_to_num(0, 0, 0)
        return ratios, chi2

    def on_device(self, *arrays: NDArray[Any]) -> list[Tensor]:
        """As tensors on the device of the system."""
        return [torch.from_numpy(array).to(self.joint.device) for array in arrays]


def _terms(particle: Particle, rows: Ints) -> Floats:
    """(rows, dim, dim + 1): [J_to r]. Chosen rows get the factor's own, as near equals cancel."""
    model, dim = particle.model, particle.model.group.dim
    chosen = particle.terms.choices[model.owners[rows]] == rows
    terms, edges, others = (
        np.empty((len(rows), dim, dim + 1)),
        model.owners[rows[chosen]],
        rows[~chosen],
    )
    if len(others):
        batch = particle.poses(particle.terms.ends[others]), *model.measurements(others)
        terms[~chosen] = particle.compute(linearise, *batch)[..., dim:]
    if len(edges):
        terms[chosen] = particle.terms.jacobians[edges, :, dim:] / particle.gains[edges, :, None]
        terms[chosen, :, -1] = particle.linear_residuals(edges)
    return terms


def _offsets(particle: Particle, rows: Ints, leaders: Ints) -> Floats:
    """B: the change in each row's term as its newer end moves rigidly with that of its leader."""
    model, ends, dim = particle.model, particle.terms.ends, particle.model.group.dim
    sides, lead = (model.schedule.ages[ends[each]].argmax(1) for each in (rows, leaders))
    both = particle.terms.jacobians[model.owners[rows]]
    own = np.where(sides[:, None, None], both[..., dim:-1], both[..., :dim])
    carry = particle.adjoints(np.stack((ends[leaders, lead], ends[rows, sides]), 1))
    return np.asarray(own @ carry * np.sqrt(model.flat / particle.noise.scale))


def _easing(particle: Particle, rows: Ints, residuals: Floats, gains: Floats) -> Floats:
    """The nats of misfit that robust weights hide from the factor."""
    chi2 = np.square((residuals, residuals * gains)).sum(2)
    full, eased = particle.noise.cost(chi2, particle.model.ranks[rows])
    return np.asarray(full - eased + np.log(gains).sum(1))
