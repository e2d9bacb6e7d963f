"""What a `Synchronizer` answers with. Poses are `x y z qx qy qz qw`, as anchor_T_frame."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum

import numpy as np

from measync_ros.arrays import Floats, Ids, Ints

MAX_MODES, MAX_JOINT_POSES = 1024, 100_000  # in one `Joint`, which then takes 35 MB


class StopReason(str, Enum):
    """Why an update ended."""

    CONVERGED = "converged"
    ITERATION_LIMIT = "iteration_limit"
    TIME_BUDGET = "time_budget"


@dataclass(frozen=True)
class Update:
    """What one update did. After `TIME_BUDGET` the next update goes on from there."""

    stop_reason: StopReason
    iterations: int
    seconds: float
    losses: tuple[float, ...]  # the objective at each iteration of the last descent


@dataclass(frozen=True)
class NoiseScale:
    """True variance over stated variance for one source, or None where no cycle tells."""

    source: str  # odometry, loops, landmarks or absolute
    translation: float | None
    rotation: float | None


class _Posed:
    poses: Floats

    @property
    def planar(self) -> Floats:
        """`poses` as `x y yaw`, seen from above."""
        x, y, _, qx, qy, qz, qw = np.moveaxis(self.poses, -1, 0)
        return np.stack((x, y, np.arctan2(2 * (qx * qy + qz * qw), 1 - 2 * (qy**2 + qz**2))), -1)


@dataclass(frozen=True)
class Cloud(_Posed):
    """One frame's particles, heaviest first."""

    frame: int
    anchor: int
    poses: Floats  # (particles, 7)
    weights: Floats  # (particles,), summing to 1


@dataclass(frozen=True)
class Clouds(_Posed):
    """Many clouds as columns. Iterating or indexing by position gives `Cloud`s."""

    frames: Ids  # (clouds,)
    anchors: Ids  # (clouds,)
    offsets: Ints  # (clouds + 1,): cloud k has the rows offsets[k]:offsets[k + 1]
    poses: Floats  # (rows, 7)
    weights: Floats  # (rows,)
    pruned: Floats  # (clouds,): the share of the belief that no particle is near

    def __len__(self) -> int:
        return len(self.frames)

    def __getitem__(self, position: int) -> Cloud:
        k = range(len(self))[position]
        rows = slice(self.offsets[k], self.offsets[k + 1])
        frame, anchor = int(self.frames[k]), int(self.anchors[k])
        return Cloud(frame, anchor, self.poses[rows], self.weights[rows])

    def __iter__(self) -> Iterator[Cloud]:
        return (self[k] for k in range(len(self)))


@dataclass(frozen=True)
class Solution(_Posed):
    """The likeliest joint solution."""

    frames: Ids  # (frames,)
    anchors: Ids  # (frames,)
    poses: Floats  # (frames, 7)


@dataclass(frozen=True)
class Joint(_Posed):
    """The likeliest configurations of some frames together, heaviest first."""

    frames: Ids  # (frames,)
    anchors: Ids  # (frames,)
    weights: Floats  # (modes,), summing to 1
    poses: Floats  # (modes, frames, 7)
    covariances: Floats  # (modes, frames, 6, 6): against the anchor, in the frame's own axes
    pruned_weight: float  # the share of the belief that these modes leave out
    independent: bool  # the coupling is `high_entropy`, so one frame tells nothing of another


@dataclass(frozen=True)
class Verdicts:
    """What became of edges. Edges and their hypotheses are numbered from 0 in input order."""

    edges: Ints  # (edges,)
    offsets: Ints  # (edges + 1,): edge k has the hypothesis rows offsets[k]:offsets[k + 1]
    priors: Floats  # (rows,); with the edge's `none_priors` they sum to 1
    posteriors: Floats  # (rows,); with the edge's `none_posteriors` they sum to 1
    none_priors: Floats  # (edges,): that every hypothesis is false
    none_posteriors: Floats  # (edges,)
    chosen: Ints  # (edges,): the hypothesis of the likeliest solution, or -1 for none
    divergences: Floats | None = None  # (edges,), under the objectives `sinkhorn` and `mmd`


@dataclass(frozen=True)
class Verdict:
    """What became of one edge, and why. A figure that cannot be had is NaN."""

    edge: int
    state: str  # accepted, rejected, waiting, withdrawn or pinned
    chosen: int  # the hypothesis of the likeliest solution, or -1 for none
    priors: Floats  # (hypotheses,)
    posteriors: Floats  # (hypotheses,); with `none_posterior` they sum to 1
    none_posterior: float
    miss_distances: Floats  # (hypotheses,): m by which the likeliest solution misses each
    miss_angles: Floats  # (hypotheses,): rad
    chi2: Floats  # (hypotheses,): with this edge left out, in units of the learnt noise
    gates: Floats  # (hypotheses,): the χ² beyond which false explains the miss better than true
    supports: tuple[tuple[int, ...], ...]  # for each hypothesis, edges that agree with it
    conflicts: tuple[tuple[int, ...], ...]  # and edges that contradict it
    text: str  # all this in a few sentences

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class LandmarkChange:
    """A landmark has moved or, if it has `twins`, its id is in several places."""

    frame: int
    distance: float  # m from where it was, or to its farthest twin
    twins: tuple[int, ...]  # the frames that the other places go by


@dataclass(frozen=True)
class Ambiguity:
    """An ambiguity that is still open, and how much it matters to one frame."""

    edges: tuple[int, ...]  # the edges whose hypotheses are in question
    frames: tuple[int, ...]  # their endpoints: where to look again
    weights: tuple[float, ...]  # of the alternative explanations, heaviest first
    distance: float  # m: the farthest that an alternative moves the frame
    angle: float  # rad: the most that an alternative turns it
