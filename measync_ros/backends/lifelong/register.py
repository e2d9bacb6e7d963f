"""Every frame that was ever named, and the reference keyframes of the retired ones."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from measync_ros.arrays import Bools, Floats, Ids, Ints, put
from measync_ros.backends.lifelong.index import Index
from measync_ros.graph.edges import Kind
from measync_ros.graph.table import EdgeTable
from measync_ros.lie.matrices import matrix_of, pose_of

RECORD = np.dtype(
    [
        ("frame", "<u8"),
        ("reference", "<i4"),  # a row, or −1 if the frame has never retired
        ("observer", "?"),  # not a mere landmark
        ("offset", "<f4", 7),  # reference_T_frame
        ("root", "<f4", 21),  # the lower triangle of L, with LLᵀ the offset's information
    ]
)
_LOWER = np.tril_indices(6)
_FLOOR = 1e-12  # of the trace: it gives singular information a root


class Register:
    """A row for each frame, in order of first appearance.

    A retired frame that an edge names becomes active again. Its record then counts for nothing,
    until it retires anew.
    """

    def __init__(self, records: NDArray[np.void] | None = None) -> None:
        self._records = np.zeros(0, RECORD) if records is None else records
        self._index = Index(self._records["frame"])

    def __len__(self) -> int:
        return len(self._index)

    @property
    def records(self) -> NDArray[np.void]:
        """Of the type `RECORD`."""
        return self._records[: len(self)]

    def rows(self, frames: Ids) -> Ints:
        """−1 for a frame that is not known."""
        return self._index.rows(frames)

    def frames(self, rows: Ints) -> Ids:
        """The inverse of `rows`."""
        return self._records["frame"][rows]

    def observers(self, frames: Ids) -> Bools:
        """Which of these known frames have been driven to, or have seen anything."""
        return self._records["observer"][self.rows(frames)]

    def enrol(self, frames: Ids) -> None:
        """Give a row to those that have none."""
        start, fresh = len(self), self._index.add(frames)
        records = np.zeros(len(fresh), RECORD)
        records["frame"], records["reference"] = fresh, -1
        self._records = put(self._records, start, records)

    def note(self, edges: EdgeTable) -> None:
        """Enrol the frames of new edges."""
        self.enrol(edges.ends.ravel())
        driven = edges.ends[edges.kinds[edges.owners()] == Kind.ODOMETRY.value, 1]
        self._records["observer"][self.rows(np.concatenate((edges.ends[:, 0], driven)))] = True

    def retire(self, ties: EdgeTable) -> None:
        """Fix the `to` frame of each edge to its `from` frame, which is active."""
        rows, traces = self.rows(ties.ends[:, 1]), ties.information.trace(axis1=1, axis2=2)
        floors = (_FLOOR * traces + _FLOOR)[:, None, None] * np.eye(6)
        roots = np.linalg.cholesky(ties.information + floors)
        self._records["root"][rows] = roots[:, _LOWER[0], _LOWER[1]]
        self._records["reference"][rows] = self.rows(ties.ends[:, 0])
        self._records["offset"][rows] = ties.poses

    def is_retired(self, rows: Ints) -> Bools:
        """Which have a reference keyframe."""
        return (rows >= 0) & (self._records["reference"][rows] >= 0) if len(self) else rows >= 0

    def ties(self, rows: Ints, active: Callable[[Ids], Bools]) -> EdgeTable:
        """The edges that join retired frames to active ones, also by way of other retired ones."""
        found: list[Ints] = [rows[:0]]
        while len(rows := rows[self.is_retired(rows) & ~active(self.frames(rows))]):
            found.append(rows)
            rows = np.unique(self._records["reference"][rows]).astype(np.int64)
        records = self._records[np.unique(np.concatenate(found))]
        roots, poses = np.zeros((len(records), 6, 6)), records["offset"].astype(np.float64)
        roots[:, _LOWER[0], _LOWER[1]] = records["root"]
        poses[:, 3:] /= np.linalg.norm(poses[:, 3:], axis=1, keepdims=True)
        ends = np.column_stack((self.frames(records["reference"]), records["frame"]))
        return EdgeTable.sure(ends, poses, roots @ roots.swapaxes(1, 2))

    def references(self, frames: Ids, active: Callable[[Ids], Bools]) -> tuple[Ids, Floats]:
        """For retired frames: the active frame that each is fixed to, and reference_T_frame."""
        records = self._records[self.rows(frames)]
        references, offsets = (
            self.frames(records["reference"]),
            records["offset"].astype(np.float64),
        )
        if len(onward := np.flatnonzero(~active(references))):
            references[onward], further = self.references(references[onward], active)
            offsets[onward] = pose_of(matrix_of(further) @ matrix_of(offsets[onward]))
        return references, offsets
