"""Edges as the sensors state them, and their way through `graph.checks`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from measync_ros.arrays import Bools
from measync_ros.errors import EdgeError
from measync_ros.graph.checks import check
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
    repairs: dict[str, tuple[int, str]]  # by cause: of how many edges, and the first


def sift(drafts: Sequence[Draft], settings: InputSettings) -> Sifted:
    """Check each draft. One that is unsound is refused whole, and the others go on."""
    table, indefinite = _tabulate(drafts, settings)
    sifted = sift_table(table, lambda edge: str(drafts[edge]))
    if mended := [edge for edge in sifted.kept if indefinite[edge]]:
        sifted.repairs[_INDEFINITE] = len(mended), str(drafts[mended[0]])
    return sifted


def sift_table(table: EdgeTable, name: Callable[[int], str]) -> Sifted:
    """The same for an unchecked table. `name` tells people which of its edges is meant."""
    tables, kept, refusals = [], [], []
    repairs: dict[str, tuple[int, str]] = {}
    for start in range(0, len(table), _BATCH):
        batch = list(range(start, min(start + _BATCH, len(table))))
        while batch:
            try:
                checked = check(table.take(np.array(batch)))
            except EdgeError as error:
                refusals.append(f"{name(batch.pop(error.edge))}: {error}")
                continue
            tables.append(checked.table)
            kept += batch
            for repair in checked.repairs:
                count, first = repairs.get(repair.cause, (0, name(batch[repair.first_edge])))
                repairs[repair.cause] = count + repair.count, first
            break
    return Sifted(EdgeTable.joined(tables), kept, refusals, repairs)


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
