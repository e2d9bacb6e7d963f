"""The paper's composition function g: particles pushed through every link, as atoms."""

import numpy as np
import torch
from torch import Tensor

from measync_ros.arrays import Floats, Ints, spans
from measync_ros.graph.table import offsets_of
from measync_ros.solver.measures.links import Links
from measync_ros.solver.measures.particles import Particles
from measync_ros.transport.divergence import Problems
from measync_ros.transport.ragged import MAX_PAIRS, Bins, Pairs, owners, products


def atom_counts(ends: Ints, counts: Ints, joint: bool) -> Ints:
    """How many atoms each link has, if the frames have `counts` particles."""
    return counts[ends[:, 0]] if joint else counts[ends].prod(-1)


def atom_ends(ends: Ints, particles: Particles) -> tuple[Ints, Ints]:
    """For each atom of each link, the particles at its two ends."""
    first, second = ((particles.offsets[f], particles.offsets[f + 1]) for f in ends.T)
    return (spans(*first), spans(*second)) if particles.joint else products(*first, *second)


def affordable(links: Links, counts: Ints, joint: bool, most: int) -> int:
    """The largest cloud, up to `most`, with which the links fit in one batch; at least 1."""
    most = min(most, int(counts.max(initial=1)))
    while most > 1:
        atoms = atom_counts(links.ends, counts.clip(max=most), joint)
        if atoms @ (atoms + np.diff(links.offsets)) <= MAX_PAIRS:
            break
        most -= 1 + most // 16
    return most


class Pushforward:
    """Which particles make which atoms, on a device. It holds while none is born or dies."""

    def __init__(self, links: Links, particles: Particles, device: torch.device) -> None:
        def tensor(array: Floats) -> Tensor:
            return torch.from_numpy(array).to(device)

        self.joint, rows = particles.joint, len(particles.weights)
        self.offsets = offsets_of(atom_counts(links.ends, particles.counts(), self.joint))
        self.ends = np.stack(atom_ends(links.ends, particles), -1)
        self.first, self.second = (Bins.of(end.copy(), rows, device) for end in self.ends.T)
        self.frames = Bins.of(owners(particles.offsets), len(particles), device)
        self.slots = Bins.of(particles.slots(), rows, device)
        self.shares, self.targets = tensor(links.shares), tensor(links.xyz_xyzw)
        self.problems = Problems(
            atoms=Bins.of(owners(self.offsets), len(links), device),
            targets=Bins.of(owners(links.offsets), len(links), device),
            across=Pairs.between(self.offsets, links.offsets, device),
            within=Pairs.between(self.offsets, self.offsets, device),
            target_weights=tensor(links.weights),
            target_terms=tensor(links.own_terms),
            single=rows == len(particles),
        )
        self.observed: Tensor | None = None  # (atoms, 6, 6), unless every link observes everything
        if links.partial.any():
            self.observed = self.problems.atoms.spread(tensor(links.observed))

    def weights(self, weights: Tensor) -> Tensor:
        """The atoms' weights, from the particles'."""
        first = self.first.spread(weights)
        return first if self.joint else first * self.second.spread(weights)

    def pooled(self, values: Tensor) -> Tensor:
        """For each particle, the sum over the atoms whose weights have its weight as a factor."""
        if self.joint:
            return self.slots.spread(self.slots.sum(self.first.sum(values)))
        return self.first.sum(values) + self.second.sum(values)

    def common(self, values: Tensor, weights: Tensor, strengths: Tensor) -> Tensor:
        """The part of the atoms' `values` that a link, or all the links of a particle, share."""
        atoms = self.problems.atoms
        level = atoms.spread(atoms.sum(weights * values))
        masses = strengths * weights
        means = self.pooled(masses * (values - level)) / self.pooled(masses)
        shared = level + self.first.spread(means)
        return shared if self.joint else shared + self.second.spread(means)
