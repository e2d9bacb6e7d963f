"""Cycles through edges in doubt, and the combinations of hypotheses that close them."""

from dataclasses import dataclass

import numpy as np
import torch

from measync_ros.arrays import Bools, Floats, Ints
from measync_ros.graph.cycles import CycleLegs, fits
from measync_ros.graph.forest import is_beyond
from measync_ros.graph.table import offsets_of
from measync_ros.lie.kernels import relative
from measync_ros.solver.posterior.smoother.particle import Particle

_STRETCHES = 32  # whose covariances one solve gives


@dataclass(frozen=True)
class Cycle:
    """A cycle as the edges that it crosses. From each exit to the next entry it follows the map.

    The first crossing is the edge under test, taken backward.
    """

    crossings: Ints  # (crossings, 3): edge, entry frame, exit frame
    rows: Ints  # the hypotheses on offer, in the order of the crossings
    log_priors: Floats  # (rows,)

    def stretches(self) -> tuple[Ints, Ints]:
        """The crossings after which the map is followed, and the two ends of each stretch."""
        entries = np.concatenate((self.crossings[1:, 1], self.crossings[:1, 1]))
        after = np.flatnonzero(self.crossings[:, 2] != entries)
        return after, np.stack((self.crossings[after, 2], entries[after]), 1)


@dataclass(frozen=True)
class Closings:
    """The combinations that come near to closing a cycle."""

    rows: Ints  # (combinations, crossings with several hypotheses), in no set order
    log_priors: Floats  # (combinations,)
    log_ratios: Floats  # (combinations,): the likelihood of the gap, against "false"
    covered: float  # the prior weight that was searched


def close(particle: Particle, cycles: list[Cycle]) -> list[Closings]:
    """Search each cycle."""
    stretches = [cycle.stretches() for cycle in cycles]
    poses, covariances = _follow_map(particle, np.concatenate([pairs for _, pairs in stretches]))
    bounds = offsets_of(np.array([len(after) for after, _ in stretches])).tolist()
    return [
        _search(particle, cycle, after, poses[a:b], covariances[a:b])
        for cycle, (after, _), a, b in zip(cycles, stretches, bounds, bounds[1:], strict=False)
    ]


def between_stops(particle: Particle, rows: Ints, stops: Ints) -> tuple[Floats, Floats, Bools]:
    """Each hypothesis as a pose between its `stops`, which lie on either side of its edge.

    Returns that pose, the hypothesis's `to` frame as seen from the stop on its side, and
    whether the hypothesis runs from the second stop to the first.
    """
    terms, forest = particle.terms, particle.forest
    ends, poses = terms.ends[rows], particle.model.graph.poses[rows]
    backward = ends[:, 0] == stops[:, 1]
    levers = np.zeros_like(poses) + np.eye(poses.shape[1])
    for k in np.flatnonzero((np.sort(ends) != np.sort(stops)).any(1)):
        edge = terms.owners[rows[k]]
        outward = stops[k, 1] == forest.outers[edge]
        backward[k] = is_beyond(terms, forest, ends[k, 0], edge) == outward
        sides = stops[k, ::-1] if backward[k] else stops[k]
        near, levers[k] = np.linalg.solve(particle.poses(sides), particle.poses(ends[k]))
        poses[k] = near @ poses[k] @ np.linalg.inv(levers[k])
    return poses, levers, backward


def _covariances(particle: Particle, rows: Ints) -> Floats:
    """As stated, but no coordinate is vaguer than "false", however singular the information."""
    floor = np.diag(particle.noise.scale / particle.model.flat)
    roots = particle.model.roots[rows]
    return np.asarray(np.linalg.inv(roots.swapaxes(1, 2) @ roots + floor))


def _follow_map(particle: Particle, pairs: Ints) -> tuple[Floats, Floats]:
    group = particle.model.group
    covariances = np.empty((len(pairs), group.dim, group.dim))
    if not len(pairs):
        return np.empty((0, group.size, group.size)), covariances
    for start in range(0, len(pairs), _STRETCHES):
        covariances[start : start + _STRETCHES] = particle.spreads(
            pairs[start : start + _STRETCHES]
        )
    return relative(*particle.poses(pairs.T)), covariances


def _search(
    particle: Particle, cycle: Cycle, after: Ints, stretches: Floats, spreads: Floats
) -> Closings:
    model, noise, rows = particle.model, particle.noise, cycle.rows
    crossing = model.lines(rows)
    poses, levers, backward = between_stops(particle, rows, cycle.crossings[crossing, 1:])
    covariances = _covariances(particle, rows)
    if (levers != np.eye(model.group.size)).any():
        adjoints = model.group.adjoint(torch.from_numpy(levers)).numpy()
        covariances = adjoints @ covariances @ adjoints.swapaxes(1, 2)

    legs = np.concatenate((2 * crossing, 2 * after + 1))
    order, counts, blank = np.argsort(legs, kind="stable"), np.bincount(legs), np.zeros(len(after))
    walk = CycleLegs(
        offsets_of(counts[counts > 0]),
        np.concatenate((poses, stretches))[order],
        np.concatenate((covariances, spreads))[order] * noise.scale,
        np.concatenate((backward, blank > 0))[order],
        np.concatenate((cycle.log_priors, blank))[order],
    )
    picks, log_priors, chi2, peaks, covered = fits(
        walk, model.flat, bool(model.complete[rows[0], 0])
    )
    costs = noise.cost(chi2 * noise.scale, int(model.ranks[rows[0]]))
    return Closings(rows[order[picks]], log_priors, peaks - costs, covered)
