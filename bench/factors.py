"""Our edges as GTSAM's factors, and GTSAM's values as our solutions."""

from collections import deque
from collections.abc import Iterable
from dataclasses import replace

import gtsam
import numpy as np

from measync_ros import Solution
from measync_ros.arrays import Floats, Ints
from measync_ros.graph.table import EdgeTable
from measync_ros.lie.matrices import displacement, matrix_of, pose_of, vector_of

Pose = gtsam.Pose2 | gtsam.Pose3

AXES = {"se2": [0, 1, 5], "se3": [3, 4, 5, 0, 1, 2]}
"""GTSAM's tangent coordinates among our six."""

_ORIGIN_SIGMA = 1e-4


class Factors:
    """One measurement and one noise model for each hypothesis row of a table."""

    def __init__(self, table: EdgeTable, group: str) -> None:
        self.table, self.group, self.planar = table, group, group == "se2"
        self.ends: list[list[int]] = table.ends.tolist()
        self.information = table.information[:, AXES[group]][:, :, AXES[group]]
        self.measured = self.poses(table.poses)
        self.noise = [gtsam.noiseModel.Gaussian.Information(each) for each in self.information]
        self.origin = self.ends[0][0]
        self.identity = gtsam.Pose2() if self.planar else gtsam.Pose3()

    def poses(self, poses: Floats) -> list[Pose]:
        """From `(n, 7)` poses."""
        if self.planar:
            return [gtsam.Pose2(*row) for row in vector_of(matrix_of(poses))[:, AXES["se2"]]]
        return [gtsam.Pose3(matrix) for matrix in matrix_of(poses)]

    def between(self, row: int, kernel: object = None) -> gtsam.NonlinearFactor:
        """The factor of one hypothesis, under a robust kernel if one is given."""
        noise = self.noise[row]
        if kernel is not None:
            noise = gtsam.noiseModel.Robust.Create(kernel, noise)
        factor = gtsam.BetweenFactorPose2 if self.planar else gtsam.BetweenFactorPose3
        return factor(*self.ends[row], self.measured[row], noise)

    def prior(self) -> gtsam.NonlinearFactor:
        """Holds the origin at the identity."""
        noise = gtsam.noiseModel.Isotropic.Sigma(len(AXES[self.group]), _ORIGIN_SIGMA)
        factor = gtsam.PriorFactorPose2 if self.planar else gtsam.PriorFactorPose3
        return factor(self.origin, self.identity, noise)

    def graph(self, factors: Iterable[gtsam.NonlinearFactor]) -> gtsam.NonlinearFactorGraph:
        """These factors, then the prior."""
        graph = gtsam.NonlinearFactorGraph()
        for factor in (*factors, self.prior()):
            graph.add(factor)
        return graph

    def heaviest(self) -> Ints:
        """The row of each edge's heaviest hypothesis."""
        table = self.table
        return np.lexsort((-table.weights, table.owners()))[table.offsets[:-1]]

    def pose_in(self, values: gtsam.Values, frame: int) -> Pose:
        return values.atPose2(frame) if self.planar else values.atPose3(frame)

    def dead_reckoning(self, rows: Ints) -> gtsam.Values:
        """Compose along odometry wherever there is some, and along other edges elsewhere."""
        kinds = self.table.kinds[self.table.owners()]
        links: dict[int, list[int]] = {}
        for row in rows.tolist():
            for frame in self.ends[row]:
                links.setdefault(frame, []).append(row)
        values = gtsam.Values()
        frontier = deque([(self.origin, self.identity)])
        while frontier:
            frame, pose = frontier.popleft()
            if values.exists(frame):
                continue
            values.insert(frame, pose)
            for row in links[frame]:
                step = self.across(row, frame, pose)
                (frontier.append if kinds[row] else frontier.appendleft)(step)
        return values

    def across(self, row: int, frame: int, pose: Pose) -> tuple[int, Pose]:
        """The other end of a hypothesis, and where it puts that."""
        a, b = self.ends[row]
        if frame == a:
            return b, pose.compose(self.measured[row])
        return a, pose.compose(self.measured[row].inverse())

    def values(self, solution: Solution) -> gtsam.Values:
        values = gtsam.Values()
        for frame, pose in zip(solution.frames.tolist(), self.poses(solution.poses), strict=True):
            values.insert(frame, pose)
        return values

    def solution(self, values: gtsam.Values) -> Solution:
        """Frames in the order of their ids."""
        frames = sorted(values.keys())
        if self.planar:
            vectors = np.zeros((len(frames), 6))
            vectors[:, AXES["se2"]] = gtsam.utilities.extractPose2(values)
            matrices = displacement(vectors)
        else:
            matrices = np.array([values.atPose3(frame).matrix() for frame in frames])
        ids = np.array(frames, np.uint64)
        return Solution(ids, np.full_like(ids, self.origin), pose_of(matrices))


def optimum(factors: Factors) -> gtsam.Values:
    """Of a plain graph: Levenberg-Marquardt from odometry and from GTSAM's linear initialiser."""
    rows = np.arange(len(factors.ends))
    graph = factors.graph(map(factors.between, rows))
    starts = [factors.dead_reckoning(rows), factors.values(_chordal(factors.table))]
    params = gtsam.LevenbergMarquardtParams()
    params.setRelativeErrorTol(1e-9)
    params.setAbsoluteErrorTol(1e-9)
    ends = [gtsam.LevenbergMarquardtOptimizer(graph, start, params).optimize() for start in starts]
    return min(ends, key=graph.error)


def _chordal(table: EdgeTable) -> Solution:
    """GTSAM's 3D initialiser, unweighted. It serves in 2D too, where lago misses MIT's optimum."""
    unit = gtsam.noiseModel.Unit.Create(6)
    factors = Factors(replace(table, information=np.tile(np.eye(6), (len(table), 1, 1))), "se3")
    graph = gtsam.NonlinearFactorGraph()
    graph.add(gtsam.PriorFactorPose3(factors.origin, factors.identity, unit))
    for row in range(len(table)):
        graph.add(factors.between(row))
    return factors.solution(gtsam.InitializePose3.initialize(graph))
