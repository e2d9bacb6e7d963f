"""The solver's graph with what the solver has made of it, as arrays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from measync_ros.arrays import Bools, Floats, Ids, Ints
from measync_ros.estimates import NoiseScale, Verdicts
from measync_ros.graph.edges import WORLD, Kind
from measync_ros.graph.gating import robust_threshold, robust_weights
from measync_ros.graph.table import EdgeTable
from measync_ros.lie.matrices import inverse, vector_of

NEGLIGIBLE = 1e-3  # a posterior at which the solver, too, lets an alternative die
_APART = 4.0  # times the common noise, past which a source counts as noisier than it states


@dataclass(frozen=True)
class SolvedGraph:
    """Frames are numbered in order of first appearance, and include `WORLD` if an edge names it."""

    frames: Ids  # (frames,)
    ranks: Ints  # (frames,): rows in the register
    observers: Bools  # (frames,)
    poses: Floats  # (frames, 4, 4): the likeliest solution
    edges: EdgeTable
    numbers: Ints  # (edges,): as added, or −1 for one that stands for the archive
    repeats: Bools  # (edges,): of an earlier one, exactly
    ends: Ints  # (rows, 2)
    measured: Floats  # (rows, 4, 4), without what the group lacks
    verdicts: Verdicts
    axes: list[int]
    noise_scale: float
    noise_scales: tuple[NoiseScale, ...]

    @cached_property
    def owners(self) -> Ints:
        """The edge of each row."""
        return self.edges.owners()

    @cached_property
    def summarised(self) -> Bools:
        """The frames that an edge of the archive names."""
        return np.isin(np.arange(len(self.frames)), self.ends[self.numbers[self.owners] < 0])

    @cached_property
    def accepted(self) -> Bools:
        """The edges that the likeliest solution uses."""
        return self.verdicts.chosen >= 0

    @cached_property
    def true(self) -> Bools:
        """The edges of which some hypothesis holds beyond doubt."""
        return self.accepted & (self.verdicts.none_posteriors < NEGLIGIBLE)

    @cached_property
    def picks(self) -> Ints:
        """Each edge's chosen row, or else its heaviest."""
        heaviest = np.lexsort((-self.edges.weights, self.owners))[self.edges.offsets[:-1]]
        return np.where(self.accepted, self.edges.offsets[:-1] + self.verdicts.chosen, heaviest)

    @cached_property
    def looseness(self) -> Floats:
        """By what factor each edge's source understates its variance, beyond the common scale."""
        first, second = self.ends[self.picks].T
        sources = np.where(self.observers[second], "loops", "landmarks")
        sources = np.where(self.frames[first] == np.uint64(WORLD), "absolute", sources)
        looseness = np.ones(len(sources))
        for own in self.noise_scales:
            excess = max(own.translation or 0, own.rotation or 0) / self.noise_scale
            looseness[sources == own.source] = excess if excess > _APART else 1
        return np.where(self.edges.kinds == Kind.ODOMETRY.value, 1, looseness)

    @cached_property
    def robust_threshold(self) -> float:
        """The stated χ² up to which a residual is noise."""
        return robust_threshold(len(self.axes), 2 * self.noise_scale)

    @cached_property
    def weights(self) -> Floats:
        """An edge that the solution misses by far, as when wheels slip, weighs as under Cauchy."""
        misses = self.chi2(self.picks, self.relative(self.picks, self.poses)) / self.looseness
        return robust_weights(misses, self.robust_threshold) / self.looseness

    def information(self, rows: Ints) -> Floats:
        """Over the group's axes."""
        return self.edges.information[rows][:, self.axes][..., self.axes]

    def relative(self, rows: Ints, poses: Floats) -> Floats:
        """from_T_to under `poses`."""
        return inverse(poses[self.ends[rows, 0]]) @ poses[self.ends[rows, 1]]

    def chi2(self, rows: Ints, relative: Floats) -> Floats:
        """Of the hypotheses against those relative poses, by their stated noise."""
        errors = vector_of(inverse(self.measured[rows]) @ relative)[:, self.axes]
        return np.einsum("ni,nij,nj->n", errors, self.information(rows), errors)

    def any_row(self, flags: Bools) -> Bools:
        """For each edge, whether one of its rows is flagged."""
        return np.logical_or.reduceat(flags, self.edges.offsets[:-1])
