"""Where, against each earlier place, the robot may be."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from measync_ros.arrays import Floats, Ids, Ints
from measync_ros.graph.edges import Kind
from measync_ros.graph.information import UNKNOWN_VARIANCE
from measync_ros.lie.planar import AXES, between, flattened
from measync_ros.sensors.scans.correlation import SearchWindow

if TYPE_CHECKING:
    from measync_ros.backends.synchronizer import Synchronizer

_DEVIATIONS = 3.5
_LEAST_REACH = np.array([0.6, 0.6, 0.1])  # m, m, rad
# The weight, and the posterior, from which a loop narrows a window. The posterior alone will not
# do: along like aisles, many slight preferences add up to a certainty that may be wrong.
_SURE = 0.95


class SolutionSnapshot:
    """The solution and its doubt at one moment. It holds no reference to the solver.

    A frame's own covariance is against the origin, and so far too wide against a place next door.
    The variances summed along the surest path between the two are a bound that does not grow
    with the distance from the origin.
    """

    def __init__(self, sync: Synchronizer, frames: Sequence[int], also: Iterable[int] = ()) -> None:
        """Windows can be had for `frames`, against the active frames and those of `also`."""
        solution, verdicts = sync.solution(sync.active([*frames, *also])), sync.verdicts()
        order = np.argsort(solution.frames)
        self._frames, self._anchors = solution.frames[order], solution.anchors[order]
        self._poses = flattened(solution.poses[order])
        self._clouds = {cloud.frame: flattened(cloud.poses) for cloud in sync.clouds(frames)}
        table, judged = sync.graph(solution.frames), len(verdicts.edges)
        chosen, sure = np.zeros(len(table), np.int64), np.ones(len(table), np.bool_)
        chosen[:judged], chosen[judged : len(sync.edge_numbers)] = verdicts.chosen, -1
        sure[:judged] = verdicts.posteriors[verdicts.offsets[:-1] + verdicts.chosen] >= _SURE
        edges = np.flatnonzero(chosen >= 0)
        rows, sure = table.offsets[edges] + chosen[edges], sure[edges]
        ends = self.rows_of(table.ends[rows])
        steps = table.kinds[edges] == Kind.ODOMETRY
        sure &= (
            table.weights[rows] >= _SURE * np.add.reduceat(table.weights, table.offsets[:-1])[edges]
        )
        kept = (steps | sure) & (ends >= 0).all(1)
        self._ends, self._steps = ends[kept], steps[kept]
        information = table.information[rows[kept][:, None, None], np.c_[AXES], AXES]
        variances = np.linalg.inv(information + np.eye(3) / UNKNOWN_VARIANCE).diagonal(
            axis1=1, axis2=2
        )
        self._variances = variances * max(sync.noise_scale, 1.0)

    def rows_of(self, frames: Ids) -> Ints:
        """−1 for a frame that is not in the solution."""
        rows = np.searchsorted(self._frames, frames).clip(max=len(self._frames) - 1)
        return np.where(self._frames[rows] == frames, rows, -1)

    def pose(self, frame: int) -> tuple[int, Floats]:
        """A frame's anchor, and its pose there."""
        row = self.rows_of(np.array([frame], np.uint64))[0]
        return int(self._anchors[row]), self._poses[row]

    def windows(self, frame: int, origins: Ids, recent: Ids) -> SearchWindow:
        """Rows of windows for `frame`, in the coordinates of each origin; endless if not joined.

        Loops from the `recent` frames do not count. Were they at a look-alike place, a narrow
        window would keep the true one from ever being proposed again.
        """
        row, rows = self.rows_of(np.array([frame], np.uint64))[0], self.rows_of(origins)
        kept = self._steps | ~np.isin(self._ends, self.rows_of(recent)).any(1)
        ends, variances = self._ends[kept], self._variances[kept]
        levers = ((self._poses[ends[:, 1], :2] - self._poses[row, :2]) ** 2).sum(1)
        shift = self._least_sums(ends, variances[:, :2].max(1) + variances[:, 2] * levers, row)
        turn = self._least_sums(ends, variances[:, 2], row)
        rivals = np.abs(between(self._poses[row], self._clouds[frame]))
        distance, angle = np.hypot(rivals[:, 0], rivals[:, 1]).max(), rivals[:, 2].max()
        noise = _DEVIATIONS * np.column_stack((shift, shift, turn))[rows] ** 0.5
        centres = between(self._poses[rows], self._poses[row])
        return SearchWindow(centres, _LEAST_REACH + noise + [distance, distance, angle])

    def _least_sums(self, ends: Ints, weights: Floats, source: int) -> Floats:
        count = len(self._frames)
        order = np.argsort(ends[:, 0], kind="stable")
        starts = np.searchsorted(ends[order, 0], np.arange(count + 1))
        # Built by rows, since from pairs the weights of repeated edges would be added up.
        graph = csr_matrix((weights[order], ends[order, 1], starts), (count, count))
        return dijkstra(graph, directed=False, indices=source)
