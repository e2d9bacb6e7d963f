"""Edges as the sensors state them, and their way through `graph.checks`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from measync_ros.arrays import Bools
from measync_ros.errors import EdgeError
from measync_ros.graph.checks import Repair, check
from measync_ros.graph.edges import WORLD
from measync_ros.graph.table import EdgeTable, offsets_of
from measync_ros.sensors.common.covariance import information_of, with_defaults
from measync_ros.sensors.common.fields import seconds
from measync_ros.settings.inputs import InputSettings

_BATCH = 128  # edges checked together; each refusal checks the rest of its batch again
_INDEFINITE = "an indefinite covariance, repaired"


@dataclass(frozen=True)
class Candidate:
    """An unchecked hypothesis."""

    from_frame: int
    to_frame: int
    pose: ArrayLike  # x y z qx qy qz qw
    covariance: ArrayLike  # 36 numbers in ROS's convention
    weight: float = 1.0


@dataclass(frozen=True)
class Draft:
    """An unchecked edge."""

    topic: str
    stamp: int  # ns
    kind: int
    candidates: Sequence[Candidate]

    def __str__(self) -> str:
        where = f"{self.topic} at {seconds(self.stamp)}"
        for first in self.candidates[:1]:
            origin = "WORLD" if first.from_frame == WORLD else first.from_frame
            where += f", frames {origin} -> {first.to_frame}"
        return where


@dataclass(frozen=True)
class Sifted:
    """The sound edges among some drafts, and what was wrong with the others."""

    edges: EdgeTable
    kept: list[int]  # which of the drafts they are
    refusals: list[str]
    repairs: list[str]


def sift(drafts: Sequence[Draft], settings: InputSettings) -> Sifted:
    """Check each draft. One that is unsound is refused whole, and the others go on."""
    tables, kept, refusals = [], [], []
    repairs: dict[str, tuple[int, Draft]] = {}  # by cause: how many, and the first
    for start in range(0, len(drafts), _BATCH):
        batch = list(drafts[start : start + _BATCH])
        indices = list(range(start, start + len(batch)))
        table, indefinite = _tabulate(batch, settings)
        while batch:
            try:
                checked = check(table)
            except EdgeError as error:
                refusals.append(f"{batch.pop(error.edge)}: {error}")
                del indices[error.edge]
                rest = np.delete(np.arange(len(table)), error.edge)
                table, indefinite = table.take(rest), indefinite[rest]
            else:
                tables.append(checked.table)
                kept += indices
                mended = Repair(_INDEFINITE, int(indefinite.sum()), int(indefinite.argmax()))
                for repair in (*checked.repairs, *[mended] * bool(mended.count)):
                    first = repairs.get(repair.cause, (0, batch[repair.first_edge]))
                    repairs[repair.cause] = first[0] + repair.count, first[1]
                break
    warnings = [f"{n} edge(s) with {cause}, first {at}" for cause, (n, at) in repairs.items()]
    return Sifted(EdgeTable.joined(tables), kept, refusals, warnings)


def _tabulate(drafts: Sequence[Draft], settings: InputSettings) -> tuple[EdgeTable, Bools]:
    """The raw table, and which of its edges had an indefinite covariance."""
    rows = [candidate for draft in drafts for candidate in draft.candidates]
    poses = np.array([row.pose for row in rows], np.float64).reshape(-1, 7)
    covariance = np.array([np.ravel(row.covariance) for row in rows], np.float64).reshape(-1, 6, 6)
    information, indefinite = information_of(poses, with_defaults(covariance, settings))
    table = EdgeTable(
        offsets_of(np.array([len(draft.candidates) for draft in drafts], np.int64)),
        np.array([draft.kind for draft in drafts], np.int64),
        np.array([draft.stamp for draft in drafts], np.int64),
        np.array([(row.from_frame, row.to_frame) for row in rows], np.uint64).reshape(-1, 2),
        np.array([row.weight for row in rows], np.float64),
        poses,
        information,
    )
    return table, np.bincount(table.owners(), indefinite, len(table)) > 0
