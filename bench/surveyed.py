"""Graphs as a real place recogniser made them, with a survey's poses."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from bench.problems import DATA, errors, poses_at
from measync_ros import Kind, Solution
from measync_ros.arrays import Bools, Floats, Ints
from measync_ros.graph.table import EdgeTable
from measync_ros.io.graphs.reader import read_graph
from measync_ros.lie.planar import lifted
from measync_ros.report.accuracy import aligned_error

TARGETS = {"bicocca": 1.15, "bovisa": 3.5}  # m of position RMSE
RADAR_TARGETS = {"kaist01": 1.7, "dcc01": 5.5, "riverside03": 1.5}  # as when told the true loops
_FITS = 4.0, np.radians(5)  # from the survey, within which a radar candidate is true
_NEAR = 5  # frames from a surveyed one, within which a loop's end counts as surveyed
_FALSE = 10.0  # m between a loop's length and the surveyed distance of its ends


@dataclass(frozen=True)
class Surveyed:
    """The frames are those that the survey has."""

    edges: EdgeTable
    frames: Ints
    positions: Floats  # (frames, 2)
    headings: Floats  # (frames, 1), or (frames, 0) if it has none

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

    def candidates(self) -> tuple[Ints, Bools]:
        """With headings: the rows of the loops' candidates, and which the survey bears out."""
        table, poses = self.edges, lifted(np.hstack((self.positions, self.headings)))
        rows = (table.kinds[table.owners()] == Kind.LOOP_CLOSURE) & (
            table.information[:, 0, 0] > 1e-3
        )
        truth = Solution(self.frames.astype(np.uint64), 0 * self.frames.astype(np.uint64), poses)
        gaps = np.linalg.norm(errors(table, truth)[rows].reshape(-1, 2, 3), axis=2)
        return np.flatnonzero(rows), (gaps < _FITS).all(1)


@cache
def surveyed(name: str) -> Surveyed:
    """One of `TARGETS` or `RADAR_TARGETS`."""
    folder = DATA / ("radar" if name in RADAR_TARGETS else "real_loops")
    rows = np.loadtxt(folder / f"{name}.truth.txt")
    edges = read_graph(folder / f"{name}.g2o").table
    return Surveyed(edges, rows[:, 0].astype(np.int64), rows[:, 1:3], rows[:, 3:])
