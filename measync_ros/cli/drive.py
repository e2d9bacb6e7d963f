"""Feeding a `Synchronizer` as a robot would."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from measync_ros.arrays import Ints
from measync_ros.cli.console import progress, warn
from measync_ros.errors import SolverError
from measync_ros.graph.edges import WORLD
from measync_ros.graph.table import EdgeTable
from measync_ros.report.history import History

if TYPE_CHECKING:
    from measync_ros.synchronizer import Synchronizer


def drive(sync: Synchronizer, batches: Iterable[EdgeTable], total: int | None = None) -> History:
    """Update after each of `total` batches, and thoroughly at the end."""
    from measync_ros.synchronizer import warm_up

    history = History(total)
    for settings in progress([sync.settings], "Loading the solver; a first run compiles it", None):
        warm_up(settings)
    for batch in progress(batches, "Updating", total):
        sync.extend(batch)
        if total == 1:
            continue  # the thorough update does it all
        try:
            history.record(sync, sync.update())
        except SolverError as error:
            warn(f"{error}; going on from the last good solution")
    for last in progress([sync], "Converging", None):
        history.record(last, last.update(thorough=True))
    return history


def update_points(table: EdgeTable, every: int) -> Ints:
    """Where to cut the edges into batches of `every` new frames, from 0 to their count.

    A batch ends just before the edge that brings a frame too many, so that it has the loop
    closures of its last frame.
    """
    frames, firsts = np.unique(table.ends, return_index=True)
    arrivals = table.owners()[np.sort(firsts[frames != np.uint64(WORLD)]) // 2]
    return np.unique([0, *arrivals[every::every], len(table)])
