"""Pairwise registrations with no odometry: a real matcher's, and generated ones of any size."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from bench.factors import Factors, optimum
from bench.problems import DATA, errors
from measync_ros import Solution
from measync_ros.arrays import Bools, Floats
from measync_ros.graph.table import EdgeTable
from measync_ros.io.graphs.reader import read_graph
from measync_ros.lie.matrices import inverse, pose_of
from measync_ros.simulation import NONE
from measync_ros.simulation.views import registrations

SCENES = ("kitchen", "home_1", "hotel_2", "study")
_SHIFT, _TURN = 0.3, np.radians(15)  # within which a pair is registered


@dataclass(frozen=True)
class Scene:
    """Each edge has one hypothesis."""

    edges: EdgeTable
    overlaps: EdgeTable  # the true pose of each pair that overlaps
    right: Bools  # (edges,)
    wrong: Bools  # (edges,). An edge between parts that the truth does not join is neither.

    def recall(self, solution: Solution) -> float:
        """The share of the overlapping pairs that the solution registers."""
        return float(registered(self.overlaps, solution).mean())

    def brier(self, posteriors: Floats) -> float:
        """The mean squared error of the edges' posteriors."""
        return float(np.square(posteriors - self.right)[self.right | self.wrong].mean())


def registered(pairs: EdgeTable, solution: Solution) -> Bools:
    """Which pairs a solution agrees with. It agrees with none whose ends it does not join."""
    joined = _joined(pairs, solution)
    gaps = errors(pairs.take(np.flatnonzero(joined)), solution).reshape(-1, 2, 3)
    joined[joined] = (np.linalg.norm(gaps, axis=2) < (_SHIFT, _TURN)).all(1)
    return joined


def _joined(pairs: EdgeTable, solution: Solution) -> Bools:
    anchors = dict(zip(solution.frames.tolist(), solution.anchors.tolist(), strict=True))
    return np.array([anchors.get(a, -1) == anchors.get(b, -2) for a, b in pairs.ends.tolist()])


@cache
def scene(name: str) -> Scene:
    """One of `SCENES`. A pair is right if the optimum of the true pairs agrees with it."""
    edges, overlaps = (
        read_graph(DATA / "fragments" / f"{name}{suffix}.g2o").table for suffix in ("", ".truth")
    )
    right = registered(edges, truth := optimum_by_parts(overlaps))
    return Scene(edges, overlaps, right, _joined(edges, truth) & ~right)


def optimum_by_parts(pairs: EdgeTable) -> Solution:
    """GTSAM's least-squares solution of each connected part."""
    parts, left = [], np.arange(len(pairs))
    while len(left):
        rest = pairs.take(left)
        reached = Factors(rest, "se3").dead_reckoning(np.arange(len(rest))).keys()
        inside = np.isin(rest.ends[:, 0], np.array(reached, np.uint64))
        factors = Factors(rest.take(np.flatnonzero(inside)), "se3")
        parts.append(factors.solution(optimum(factors)))
        left = left[~inside]
    columns = ("frames", "anchors", "poses")
    return Solution(*(np.concatenate([getattr(p, name) for p in parts]) for name in columns))


def generated(frames: int, seed: int, degree: int = 15, wrong: float = 0.3) -> Scene:
    """See `registrations`."""
    labelled, truth = registrations(frames, seed, degree, wrong)
    start, end = truth[labelled.edges.ends.T // 2]
    right = labelled.true_hypotheses != NONE
    return Scene(
        labelled.edges, replace(labelled.edges, poses=pose_of(inverse(start) @ end)), right, ~right
    )
