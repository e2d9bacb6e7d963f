"""The incremental graph: every edge ever added, in the coordinates of one group."""

from hashlib import blake2b
from itertools import pairwise

import numpy as np

from measync_ros.arrays import Floats, Ids, Ints, put, with_room
from measync_ros.graph.edges import WORLD, Kind
from measync_ros.graph.table import EdgeTable
from measync_ros.lie.groups import Group
from measync_ros.lie.kernels import from_xyz_xyzw


class Graph:
    """Columns that only grow. They have spare rows: read them up to the counts.

    Frames are numbered densely in order of first appearance.
    """

    def __init__(self, group: Group) -> None:
        self.group = group
        self.frame_count = self.edge_count = self.row_count = 0
        self.index_of: dict[int, int] = {}
        self.ids: Ids = np.zeros(0, np.uint64)  # (frames,)
        self.offsets: Ints = np.zeros(1, np.int64)  # (edges + 1,), into the hypothesis rows
        self.kinds: Ints = np.zeros(0, np.int64)  # (edges,)
        self.originals: Ints = np.zeros(0, np.int64)  # (edges,): itself, or what it repeats
        self.ends: Ints = np.zeros((0, 2), np.int64)  # (rows, 2)
        self.weights: Floats = np.zeros(0)  # (rows,)
        self.poses: Floats = np.zeros((0, group.size, group.size))
        self.information: Floats = np.zeros((0, group.dim, group.dim))
        self.pinned: Ints = np.zeros(0, np.int64)  # the edges that a user has declared true
        self.newest = 0  # the latest frame of the robot
        self._repeats: dict[int, list[int]] = {}
        self._edge_of_digest: dict[bytes, int] = {}

    @property
    def world(self) -> int:
        """The index of `WORLD`, or -1 while no edge names it."""
        return self.index_of.get(WORLD, -1)

    def name_origin(self, frame: int) -> None:
        """Before any edge: let this frame be the origin, and not the first edge's."""
        self._indices(np.full((1, 2), frame, np.uint64))

    def absorb(self, table: EdgeTable) -> None:
        """Append the edges. An exact repeat keeps its number but is marked as one."""
        edges, rows, axes = self.edge_count, self.row_count, np.array(self.group.axes)
        poses = from_xyz_xyzw(table.poses.copy(), self.group.size, self.group.dim)
        self.offsets = put(self.offsets, edges, table.offsets + rows)
        self.kinds = put(self.kinds, edges, table.kinds)
        self.originals = put(self.originals, edges, np.array(self._originals(table)))
        self.ends = put(self.ends, rows, self._indices(table.ends))
        self.weights = put(self.weights, rows, table.weights)
        self.poses = put(self.poses, rows, poses)
        self.information = put(self.information, rows, table.information[:, axes[:, None], axes])
        self.edge_count, self.row_count = edges + len(table), rows + len(table.weights)
        new = np.arange(edges, self.edge_count)
        for repeat in new[self.originals[new] != new].tolist():
            self._repeats.setdefault(int(self.originals[repeat]), []).append(repeat)
        ends = self.ends[self.offsets[new]]
        robot = np.where(table.kinds == Kind.ODOMETRY.value, ends.max(1), ends[:, 0])
        robot = np.where(robot == self.world, ends.sum(1) - robot, robot)
        self.newest = int(robot.max(initial=self.newest))

    def with_repeats(self, edges: Ints) -> Ints:
        """`edges` and their exact repeats."""
        if not self._repeats:
            return edges
        repeats = [repeat for edge in edges.tolist() for repeat in self._repeats.get(edge, ())]
        return np.union1d(edges, np.array(repeats, np.int64))

    def _indices(self, ends: Ids) -> Ints:
        index_of = self.index_of
        indices = np.array([index_of.setdefault(i, len(index_of)) for i in ends.ravel().tolist()])
        self.frame_count = len(index_of)
        self.ids = with_room(self.ids, self.frame_count)
        self.ids[indices] = ends.ravel()
        return indices.reshape(-1, 2)

    def _originals(self, table: EdgeTable) -> list[int]:
        content = np.empty((len(table.weights), 46))
        content[:, 2], content[:, 3:10] = table.weights, table.poses
        content[:, 10:] = table.information.reshape(-1, 36)
        content[:, 2:] += 0.0
        content[:, :2].view(np.uint64)[:] = table.ends
        data, bounds = content.data.cast("B"), (table.offsets * content.strides[0]).tolist()
        return [
            self._edge_of_digest.setdefault(blake2b(data[a:b], digest_size=16).digest(), e)
            for e, (a, b) in enumerate(pairwise(bounds), self.edge_count)
        ]
