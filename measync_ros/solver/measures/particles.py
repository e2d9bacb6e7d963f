"""Every frame's weighted particles on the host, and how spare ones merge and die."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from measync_ros.arrays import Bools, Floats, Ints, spans
from measync_ros.graph.table import offsets_of
from measync_ros.transport.ragged import owners, products

MIN_WEIGHT = 5e-4
"""Of its cloud: a lighter particle dies, and less unexplained mass gives no birth.

It is half the weight of one among 1024 equal hypotheses, the most that an edge may have.
"""

LIGHT = 0.5
"""Of its cloud's typical weight, Σw²: a lighter particle must show that it is needed."""


@dataclass(frozen=True)
class Modes:
    """One frame's particles."""

    poses: Floats  # (particles, size, size)
    weights: Floats  # (particles,)

    def heaviest(self, most: int) -> Modes:
        """The `most` heaviest, heaviest first."""
        rows = np.argsort(-self.weights, kind="stable")[:most]
        return Modes(self.poses[rows], self.weights[rows])


@dataclass(frozen=True)
class Particles:
    """Frame f has the rows `offsets[f]:offsets[f + 1]`. An anchor's are all the identity.

    If they are `joint` (the low-entropy coupling), the k-th particles of the frames with one
    anchor form one solution and have one weight.
    """

    offsets: Ints  # (frames + 1,)
    anchors: Ints  # (frames,)
    poses: Floats  # (rows, size, size)
    weights: Floats  # (rows,); under `mmd` a frame's need not sum to 1
    joint: bool

    @staticmethod
    def of_no_frames(size: int, joint: bool) -> Particles:
        """Where every particle system starts."""
        offsets, anchors = np.zeros(1, np.int64), np.zeros(0, np.int64)
        return Particles(offsets, anchors, np.zeros((0, size, size)), np.zeros(0), joint)

    def __len__(self) -> int:
        return len(self.anchors)

    def __getitem__(self, frame: int) -> Modes:
        rows = slice(self.offsets[frame], self.offsets[frame + 1])
        return Modes(self.poses[rows], self.weights[rows] / self.weights[rows].sum())

    def counts(self) -> Ints:
        """How many particles each frame has."""
        return np.diff(self.offsets)

    def shares(self) -> Floats:
        """The weights, summing to 1 in each frame."""
        frames = owners(self.offsets)
        return self.weights / np.bincount(frames, self.weights)[frames]

    def slots(self) -> Ints:
        """For each row, the row that stands for all that share its weight."""
        starts = self.offsets[self.anchors] if self.joint else self.offsets[:-1]
        return spans(starts, starts + self.counts())

    def ranked(self) -> Ints:
        """The rows, with each frame's in order of falling weight."""
        return np.lexsort((-self.weights, owners(self.offsets)))

    def take(self, frames: Ints) -> Particles:
        """The marginals of some frames, which no longer know of each other."""
        rows = spans(self.offsets[frames], self.offsets[frames + 1])
        offsets = offsets_of(self.counts()[frames])
        return Particles(offsets, self.anchors[frames], self.poses[rows], self.weights[rows], False)

    def replaced(self, clouds: Mapping[int, Modes], anchors: Ints) -> Particles:
        """With other clouds for some frames, among them every frame that `anchors` adds."""
        sizes = np.array([len(cloud.weights) for cloud in clouds.values()], np.int64)
        added = (0, len(anchors) - len(self))
        starts, counts = np.pad(self.offsets[:-1], added), np.pad(self.counts(), added)
        starts[list(clouds)], counts[list(clouds)] = (
            offsets_of(sizes)[:-1] + self.offsets[-1],
            sizes,
        )
        rows = spans(starts, starts + counts)
        poses = np.concatenate((self.poses, *(cloud.poses for cloud in clouds.values())))
        weights = np.concatenate((self.weights, *(cloud.weights for cloud in clouds.values())))
        return Particles(offsets_of(counts), anchors, poses[rows], weights[rows], self.joint)

    def heaviest(self, most: int) -> Bools:
        """Which rows are among the `most` heaviest of their frames, and heavy enough to live."""
        rank = np.empty(len(self.weights), np.int64)
        rank[self.ranked()] = np.arange(len(rank)) - self.offsets[owners(self.offsets)]
        return (rank == 0) | ((rank < most) & (self.shares() >= MIN_WEIGHT))

    def only(self, alive: Bools) -> Particles:
        """Without the other rows. Each frame keeps its total weight."""
        frames = owners(self.offsets)
        totals, frames = np.bincount(frames, self.weights), frames[alive]
        weights = self.weights[alive] * (totals / np.bincount(frames, self.weights[alive]))[frames]
        offsets = offsets_of(np.bincount(frames))
        return replace(self, offsets=offsets, poses=self.poses[alive], weights=weights)

    def merged(self, radius: float, length_scale: float) -> Particles:
        """With each particle's weight given to a heavier one within `radius`, if there is one."""
        ranked, counts = self.ranked(), self.counts()
        bounds = (self.offsets[:-1], self.offsets[1:])
        row, other = products(*bounds, *bounds)  # both count in order of rank
        points = embedded(self.poses[ranked], length_scale)
        apart = np.square(points[row] - points[other]).sum(-1) > radius**2
        if self.joint:  # solutions are apart if they are so at any frame
            starts = offsets_of(counts**2)[self.anchors]
            shared = spans(starts, starts + counts**2)
            apart = np.bincount(shared, apart)[shared] > 0
        heirs = np.arange(len(ranked))
        np.minimum.at(heirs, row[~apart], other[~apart])
        heirs = np.where(heirs[heirs] == heirs, heirs, np.arange(len(heirs)))  # no chains
        weights = np.bincount(ranked[heirs], self.weights[ranked], len(ranked)).astype(float)
        return replace(self, weights=weights).only(weights > 0)


def embedded(poses: Floats, length_scale: float) -> Floats:
    """Poses as points whose small distances are angles, in rad, and shifts over `length_scale`."""
    scales = np.full(poses.shape[-1], math.sqrt(0.5))
    scales[-1] = 1 / length_scale
    size = poses.shape[-1]
    return (poses[..., :-1, :] * scales).reshape(*poses.shape[:-2], size * (size - 1))
