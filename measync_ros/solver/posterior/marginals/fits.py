"""How well hypotheses fit the map that all other edges make, as leave-one-out χ² and its gate.

For a hypothesis with residual g and Jacobian G, whose edge now has the term a, A:

    M = I − AΣAᵀ      C = GΣAᵀ      v = g + CM⁻¹a      K = I + GΣGᵀ + CM⁻¹Cᵀ      χ² = vᵀK⁻¹v
"""

import numpy as np

from measync_ros.arrays import Bools, Floats, Ints
from measync_ros.graph.terms import NONE
from measync_ros.solver.factor.inverse import pair_covariances
from measync_ros.solver.factor.solves import whitened_pairs
from measync_ros.solver.geometry import linearise
from measync_ros.solver.objective import Questions
from measync_ros.solver.population.mixture import TAIL, Mixture
from measync_ros.solver.posterior.blocks.selection import without_backbone
from measync_ros.solver.posterior.blocks.transfer import Transfer
from measync_ros.solver.posterior.hypotheses.particle_set import ParticleSet
from measync_ros.solver.posterior.model import Model
from measync_ros.solver.posterior.model.noise import Noise
from measync_ros.solver.posterior.smoother.decisions import Mark
from measync_ros.solver.posterior.smoother.particle import Particle

_LEAST_REDUNDANCY = 1e-7  # of M. Below it lies rounding, and nothing else tests that direction.
_AT_ONCE = 16  # pairs in one solve with the factor
_NEWTON_STEPS = 12


class Whitened:
    """The hypotheses in question, with the noise that the model has learnt for their sources."""

    def __init__(self, model: Model, asked: Questions) -> None:
        roots, spans, self._complete, self.ranks, _ = model.whitening(asked.information)
        sources = np.where(asked.edges < 0, asked.kinds, model.sources[model.heaviest[asked.edges]])
        factors = model.apart[sources][:, model.turning]
        self._poses = asked.poses
        self._roots = np.ascontiguousarray(roots / np.sqrt(factors)[..., None])
        self.spans: Floats = spans / factors

    def measurements(self, lines: Ints | slice) -> tuple[Floats, Floats, Floats]:
        """As `Model.measurements`."""
        return self._poses[lines], self._roots[lines], self._complete[lines]


def left_out(
    particle: Particle, asked: Questions, whitened: Whitened, untested: Bools
) -> tuple[Floats, Floats]:
    """χ² and gate, in units of the learnt noise. They are 0 and NaN for the `untested`."""
    dim, terms, noise = particle.model.group.dim, particle.terms, particle.noise
    batch = particle.poses(asked.ends), *whitened.measurements(slice(None))
    linear = particle.compute(linearise, *batch)
    own, residuals = linear[..., dim:-1], linear[..., -1:]
    chosen = np.where(asked.edges < 0, NONE, terms.choices[asked.edges])
    held, apart = chosen != NONE, (chosen != NONE) & (asked.ends != terms.ends[chosen]).any(1)
    spreads = np.empty((3, len(own), dim, dim))  # of its pair, of the chosen pair, and between them
    spreads[:, ~apart] = _spreads(particle, asked.ends[~apart])
    joint = _solved(particle, np.stack((asked.ends[apart], terms.ends[chosen[apart]]), 1))
    spreads[:, apart] = joint[:, :dim, :dim], joint[:, dim:, dim:], joint[:, :dim, dim:]
    innovations = np.eye(dim) + own @ spreads[0] @ own.swapaxes(1, 2)

    edges, (held_spreads, between) = asked.edges[held], spreads[1:, held]
    theirs = terms.jacobians[edges, :, dim:-1].swapaxes(1, 2)
    values, axes = np.linalg.eigh(np.eye(dim) - theirs.swapaxes(1, 2) @ held_spreads @ theirs)
    root = axes / np.sqrt(values.clip(_LEAST_REDUNDANCY))[:, None]  # of M⁻¹
    coupling = own[held] @ between @ theirs @ root
    pull = particle.linear_residuals(edges) * particle.gains[edges]
    residuals[held] += coupling @ (root.swapaxes(1, 2) @ pull[..., None])
    innovations[held] += coupling @ coupling.swapaxes(1, 2)

    chi2 = (residuals * np.linalg.solve(innovations, residuals)).sum((1, 2)).clip(0)
    false = innovations + np.eye(dim) * whitened.spans[:, None] / noise.scale
    nats = (np.linalg.slogdet(false)[1] - np.linalg.slogdet(innovations)[1]) / 2
    gates = _break_even(noise, nats.clip(0), whitened.ranks)
    return np.where(untested, 0, chi2 / noise.scale), np.where(untested, np.nan, gates)


def block_gates(particles: ParticleSet) -> Floats:
    """For each of the graph's rows, the gate of the population search; NaN outside its blocks."""
    particle, model = particles.likeliest, particles.likeliest.model
    gates = np.full(model.graph.row_count, np.nan)
    if particle.decisions.has(Mark.IN_BLOCK, slice(None)).any():
        for edges in without_backbone(model):
            block = Transfer(particles, edges).block
            mixture = Mixture(block, particle.noise.scale, block.log_odds)
            growth = 2 * mixture.evidence / (TAIL + mixture.ranks)
            gates[model.usable(edges)] = TAIL * np.expm1(growth)
    return gates


def _break_even(noise: Noise, nats: Floats, ranks: Ints) -> Floats:
    """The χ² that costs so many nats. The cost is concave, so Newton's steps rise to it."""
    chi2, unit = np.zeros(len(nats)), noise.scale
    for _ in range(_NEWTON_STEPS):
        cost, step = noise.cost(chi2 * unit, ranks), 1e-6 * (1 + chi2)
        chi2 += (nats - cost) * step / (noise.cost((chi2 + step) * unit, ranks) - cost)
    return chi2


def _spreads(particle: Particle, pairs: Ints) -> Floats:
    """As `Particle.spreads`, for any number of pairs."""
    keys, lines = np.unique(pairs @ [particle.frame_count, 1], return_inverse=True)
    pairs = np.stack(np.divmod(keys, particle.frame_count), 1)
    both = _relative(particle, pairs)
    spreads = both @ pair_covariances(particle.factor.tree, pairs) @ both.swapaxes(1, 2)
    others = np.isnan(spreads[:, 0, 0])
    spreads[others] = _solved(particle, pairs[others, None])
    return np.asarray(spreads[lines])


def _solved(particle: Particle, groups: Ints) -> Floats:
    """The joint covariance of the relative poses of each group of pairs, solved for."""
    size, pairs = groups.shape[1], groups.reshape(-1, 2)
    both, width = _relative(particle, pairs), size * particle.model.group.dim
    found = np.empty((len(groups), width, width))
    for start in range(0, len(pairs), _AT_ONCE):
        some = slice(start, start + _AT_ONCE)
        roots = whitened_pairs(
            particle.factor.tree, pairs[some], both[some], np.arange(len(pairs[some]))
        )
        roots = roots.reshape(len(roots), len(pairs[some]) // size, width).swapaxes(0, 1)
        found[start // size :][: len(roots)] = roots.swapaxes(1, 2) @ roots
    return found


def _relative(particle: Particle, pairs: Ints) -> Floats:
    """(pairs, dim, 2·dim): from the steps of both ends to that of their relative pose."""
    carry = particle.adjoints(pairs)
    return np.concatenate((-carry, np.broadcast_to(np.eye(carry.shape[1]), carry.shape)), 2)
