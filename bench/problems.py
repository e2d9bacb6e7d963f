"""The problems that the benchmarks run, each with its right hypotheses and their optimum."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from scipy.special import logsumexp

from measync_ros import Kind, Solution
from measync_ros.arrays import Floats, Ints
from measync_ros.graph.table import EdgeTable
from measync_ros.io.graphs.reader import read_graph
from measync_ros.lie.matrices import inverse, matrix_of, pose_of, vector_of
from measync_ros.report.accuracy import Error, aligned_error
from measync_ros.simulation import NONE, Labelled

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"

TARGETS = {  # m of position RMSE
    "city_odometry": 0.05,
    "manhattan_association": 0.10,
    "manhattan_false_loops": 0.10,
    "garage_decoys": 0.10,
    "tags_building": 0.05,
    "tags_no_odometry": 0.02,
    "tags_walk": 0.02,
    "tags_rig": 0.02,
}
ROTATION_TARGET = 1.5  # degrees of RMSE
FIRST_TAG = 1_000_000  # frame id
PLAIN_GRAPHS = ("CSAIL", "MIT", "parking-garage", "sphere2500")

_FALSE_LOOP = 30.0  # χ² against the reference, past which a loop closure is not a right one
_NULL_INFORMATION = 1e-3  # a hypothesis with less stands for "no loop at all"


@dataclass(frozen=True)
class Problem(Labelled):
    """A graph with its reference, which may list only some of its frames."""

    name: str
    group: str
    reference: Solution

    def error(self, solution: Solution) -> Error:
        """After rigid alignment."""
        return aligned_error(poses_at(solution, self.reference.frames), self.reference.poses)


def meets(error: Error, target: float) -> bool:
    """Whether position is within `target` metres, and rotation within its target too."""
    return error.position <= target and error.rotation <= ROTATION_TARGET


def cell(error: Error, target: float) -> str:
    """Bold where a target is missed."""
    text = f"{error.position:.3f} m, {error.rotation:.2f}°"
    return text if meets(error, target) else f"**{text}**"


def poses_at(solution: Solution, frames: Ints) -> Floats:
    """The poses of some frames, in an array of any shape."""
    order = np.argsort(solution.frames)
    return solution.poses[order[np.searchsorted(solution.frames, frames, sorter=order)]]


@cache
def published(name: str) -> Problem:
    """One of `TARGETS`. Its right hypotheses are those that agree with its reference."""
    file = read_graph(DATA / "problems" / f"{name}.g2o")
    rows = np.loadtxt(DATA / "problems" / f"{name}.reference.tum", ndmin=2)
    frames = rows[:, 0].astype(np.uint64)
    reference = Solution(frames, np.zeros_like(frames), rows[:, 1:])
    labels = _labels(file.table, completed(reference, file.table))
    return Problem(file.table, labels, name, file.group, reference)


def errors(table: EdgeTable, solution: Solution) -> Floats:
    """`(rows, 6)`: how far a solution is from each hypothesis."""
    a, b = matrix_of(poses_at(solution, table.ends.T))
    return vector_of(inverse(a @ matrix_of(table.poses)) @ b)


def squared(error: Floats, information: Floats) -> Floats:
    """χ²."""
    return np.einsum("...i,...ij,...j->...", error, information, error)


def _labels(table: EdgeTable, reference: Solution) -> Ints:
    misfits = squared(errors(table, reference), table.information)
    misfits[table.information.max((1, 2)) < _NULL_INFORMATION] = np.inf
    starts = table.offsets[:-1]
    best = np.lexsort((misfits, table.owners()))[starts]
    sighting = table.ends[best].max(1) >= FIRST_TAG
    false = (table.kinds == Kind.LOOP_CLOSURE) & ~sighting & (misfits[best] > _FALSE_LOOP)
    return np.where(false, NONE, best - starts)


def completed(reference: Solution, table: EdgeTable) -> Solution:
    """Where a reference lists only tags, put each camera where most of its sightings agree."""
    cameras = np.setdiff1d(table.ends, reference.frames)
    poses = []
    for camera in cameras:
        own = table.take(np.flatnonzero(table.ends[table.offsets[:-1], 0] == camera))
        implied = matrix_of(poses_at(reference, own.ends[:, 1])) @ inverse(matrix_of(own.poses))
        seen = matrix_of(own.poses)
        error = vector_of(inverse(seen) @ inverse(implied)[:, None] @ implied @ seen)
        # Heavy tails, so that one poor sighting does not decide. (candidates, rows)
        fit = np.log(own.weights + 1e-9) - 3 * np.log1p(squared(error, own.information))
        votes = sum(logsumexp(part, 1) for part in np.split(fit, own.offsets[1:-1], 1))
        poses.append(pose_of(implied[np.argmax(votes)]))
    frames = np.concatenate((reference.frames, cameras))
    return Solution(frames, np.zeros_like(frames), np.vstack((reference.poses, *poses)))
