"""Graphs as a real place recogniser made them, with positions from a survey."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from bench.problems import DATA, poses_at
from measync_ros import Kind, Solution
from measync_ros.arrays import Floats, Ints
from measync_ros.graph.table import EdgeTable
from measync_ros.io.graphs.reader import read_graph
from measync_ros.report.accuracy import aligned_error

TARGETS = {"bicocca": 1.15, "bovisa": 3.5}  # m of position RMSE
_NEAR = 5  # frames from a surveyed one, within which a loop's end counts as surveyed
_FALSE = 10.0  # m between a loop's length and the surveyed distance of its ends


@dataclass(frozen=True)
class Surveyed:
    """Each edge has one hypothesis."""

    edges: EdgeTable
    frames: Ints
    positions: Floats  # (frames, 2)

    def error(self, solution: Solution) -> float:
        """Position RMSE after rigid alignment."""
        poses = poses_at(solution, self.frames.astype(np.uint64))
        truth = np.column_stack((self.positions, poses[:, 2:]))
        return aligned_error(poses, truth).position

    def loops(self) -> tuple[Ints, Ints]:
        """The loops that the survey bears out, and those that it shows to be false."""
        loops = np.flatnonzero(self.edges.kinds == Kind.LOOP_CLOSURE)
        apart = np.abs(self.edges.ends[loops, :, None].astype(np.int64) - self.frames)
        start, end = self.positions[apart.argmin(2).T]
        lengths = np.linalg.norm(self.edges.poses[loops, :2], axis=1)
        false = np.abs(np.linalg.norm(end - start, axis=1) - lengths) > _FALSE
        known = (apart.min(2) <= _NEAR).all(1)
        return loops[known & ~false], loops[known & false]


@cache
def surveyed(name: str) -> Surveyed:
    """One of `TARGETS`."""
    rows = np.loadtxt(DATA / "real_loops" / f"{name}.truth.txt")
    edges = read_graph(DATA / "real_loops" / f"{name}.g2o").table
    return Surveyed(edges, rows[:, 0].astype(np.int64), rows[:, 1:])
