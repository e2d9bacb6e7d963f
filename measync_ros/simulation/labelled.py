"""Made-up edges, kept together with which of their hypotheses is true."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from measync_ros.arrays import Floats, Ids, Ints
from measync_ros.graph.edges import Kind
from measync_ros.graph.table import NO_STAMP, EdgeTable, offsets_of

NONE = -1
"""In place of a hypothesis's number: all are false."""


@dataclass(frozen=True)
class Labelled:
    """Edges, and the number of each one's true hypothesis."""

    edges: EdgeTable
    true_hypotheses: Ints  # (edges,), or NONE

    @staticmethod
    def of(
        kind: Kind, ends: Ids | Ints, poses: Floats, information: Floats, weights: Floats
    ) -> Labelled:
        """Edges whose first hypothesis is true. Arrays broadcast to `(edges, hypotheses, ...)`."""
        count, each = weights.shape
        table = EdgeTable(
            offsets_of(np.full(count, each)),
            np.full(count, kind, np.int64),
            np.full(count, NO_STAMP),
            np.broadcast_to(ends, (count, each, 2)).reshape(-1, 2).astype(np.uint64),
            (weights / weights.sum(1, keepdims=True)).ravel(),
            np.broadcast_to(poses, (count, each, 7)).reshape(-1, 7).copy(),
            np.broadcast_to(information, (count, each, 6, 6)).reshape(-1, 6, 6).copy(),
        )
        return Labelled(table, np.zeros(count, np.int64))

    @staticmethod
    def mixed(parts: Sequence[Labelled], rng: np.random.Generator) -> Labelled:
        """All edges in the order that a robot would send them, their hypotheses shuffled.

        Robot frames must be numbered in time order.
        """
        table = EdgeTable.joined([part.edges for part in parts])
        order = np.lexsort((table.kinds, observers(table)))
        table = table.take(order)
        truth = np.concatenate([part.true_hypotheses for part in parts])[order]
        rows = np.lexsort((rng.random(len(table.weights)), table.owners()))
        starts = table.offsets[:-1]
        shuffled = replace(
            table,
            ends=table.ends[rows],
            weights=table.weights[rows],
            poses=table.poses[rows],
            information=table.information[rows],
        )
        moved = np.argsort(rows)[starts + truth.clip(0)] - starts
        return Labelled(shuffled, np.where(truth == NONE, NONE, moved))

    def falsified(self) -> Labelled:
        """The same edges, marked as all false."""
        return Labelled(self.edges, np.full(len(self.edges), NONE))

    def right_only(self) -> EdgeTable:
        """The graph that a front-end would send if it were never in doubt and never wrong."""
        kept = np.flatnonzero(self.true_hypotheses != NONE)
        table = self.edges
        rows = table.offsets[kept] + self.true_hypotheses[kept]
        return EdgeTable(
            np.arange(len(kept) + 1),
            table.kinds[kept],
            table.stamps[kept],
            table.ends[rows],
            np.ones(len(kept)),
            table.poses[rows],
            table.information[rows],
        )


def observers(table: EdgeTable) -> Ints:
    """The newest robot frame that each edge names."""
    sighting = table.kinds[table.owners()] == Kind.LANDMARK
    newest = np.where(sighting, table.ends[:, 0], table.ends.max(1)).astype(np.int64)
    return np.maximum.reduceat(newest, table.offsets[:-1])
