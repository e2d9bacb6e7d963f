"""Edges as columns: the form in which they cross modules."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from measync_ros.arrays import Floats, Ids, Ints, spans
from measync_ros.graph.edges import Kind

NO_STAMP = -1


@dataclass(frozen=True)
class EdgeTable:
    """Edges in input order, with the conventions of `Hypothesis`.

    Input becomes a table through `graph.checks`, so a table in hand is sound: quaternions have
    unit length, each edge's weights sum to 1, and information is positive semi-definite.
    """

    offsets: Ints  # (edges + 1,): edge k has the hypothesis rows offsets[k]:offsets[k + 1]
    kinds: Ints  # (edges,)
    stamps: Ints  # (edges,), ns or NO_STAMP
    ends: Ids  # (rows, 2): from_frame, to_frame
    weights: Floats  # (rows,)
    poses: Floats  # (rows, 7)
    information: Floats  # (rows, 6, 6)

    def __len__(self) -> int:
        return len(self.kinds)

    def owners(self) -> Ints:
        """The edge of each hypothesis row."""
        return np.repeat(np.arange(len(self)), np.diff(self.offsets))

    def take(self, edges: Ints) -> EdgeTable:
        """The given edges, in the given order."""
        starts, stops = self.offsets[edges], self.offsets[edges + 1]
        rows = spans(starts, stops)
        return EdgeTable(
            offsets_of(stops - starts),
            self.kinds[edges],
            self.stamps[edges],
            self.ends[rows],
            self.weights[rows],
            self.poses[rows],
            self.information[rows],
        )

    @staticmethod
    def sure(ends: Ids, poses: Floats, information: Floats) -> EdgeTable:
        """Edges of one hypothesis, which cannot be false."""
        count = len(ends)
        kinds, stamps = np.full(count, Kind.ODOMETRY.value), np.full(count, NO_STAMP)
        return EdgeTable(
            np.arange(count + 1), kinds, stamps, ends, np.ones(count), poses, information
        )

    @staticmethod
    def joined(tables: Sequence[EdgeTable]) -> EdgeTable:
        """The tables one after another; no tables give an empty one."""
        if len(tables) == 1:
            return tables[0]
        tables = [_EMPTY, *tables]
        return EdgeTable(
            offsets_of(np.concatenate([np.diff(table.offsets) for table in tables])),
            *(
                np.concatenate([getattr(table, column) for table in tables])
                for column in ("kinds", "stamps", "ends", "weights", "poses", "information")
            ),
        )


def offsets_of(counts: Ints) -> Ints:
    """Where each run of `counts` rows starts, and where the last one ends."""
    offsets = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=offsets[1:])
    return offsets


_EMPTY = EdgeTable(
    np.zeros(1, np.int64),
    np.zeros(0, np.int64),
    np.zeros(0, np.int64),
    np.zeros((0, 2), np.uint64),
    np.zeros(0),
    np.zeros((0, 7)),
    np.zeros((0, 6, 6)),
)
