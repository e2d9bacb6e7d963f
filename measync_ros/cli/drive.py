"""Feeding a `Synchronizer` as a robot would."""

from __future__ import annotations

import gc
from collections.abc import Callable
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from measync_ros.arrays import Ints
from measync_ros.cli.console import progress, waiting, warn
from measync_ros.errors import SolverError
from measync_ros.estimates import Update
from measync_ros.graph.edges import WORLD
from measync_ros.graph.overrides import Overrides
from measync_ros.graph.table import EdgeTable
from measync_ros.report.history import History
from measync_ros.sensors.common.ids import tell

if TYPE_CHECKING:
    from measync_ros.backends.synchronizer import Synchronizer


def drive(
    sync: Synchronizer,
    table: EdgeTable,
    every: int | None,
    after_update: Callable[[Synchronizer], None] = lambda _: None,
    overrides_at: Callable[[int], Overrides] = lambda _: Overrides(),
) -> History:
    """Update after `every` new frames, if that is given, and thoroughly at the end.

    `overrides_at` gives those that hold once so many edges have come.
    """
    from measync_ros.pipeline.warm_up import warm_up

    with waiting("Loading the solver; the first run compiles it"):
        warm_up(sync.settings)
    gc.freeze()  # what is loaded stays
    batches = list(pairwise(update_points(table, every))) if every else []
    history = History(len(batches) + 1, len(np.unique(table.ends)))
    before = sync.edge_count

    def record(update: Update) -> None:
        history.record(sync, update)
        for change in sync.changed_landmarks():
            history.warnings.append(tell(change))
            warn(history.warnings[-1])
        after_update(sync)

    for start, stop in progress(batches, "Updating", len(batches)):
        sync.extend(table.take(np.arange(start, stop)))
        sync.overrule(overrides_at(before + stop))
        try:
            record(sync.update())
        except SolverError as error:
            if not history.failures:
                warn(f"{error}; going on from the last good solution")
            history.failures += 1
    if not batches:
        sync.extend(table)
        sync.overrule(overrides_at(before + len(table)))
    with waiting("Converging"):
        update = sync.update(thorough=True)
    record(update)
    return history


def update_points(table: EdgeTable, every: int) -> Ints:
    """Where to cut the edges into batches of `every` new frames, from 0 to their count.

    A batch ends just before the edge that brings a frame too many, so that it has the loop
    closures of its last frame.
    """
    frames, firsts = np.unique(table.ends, return_index=True)
    arrivals = table.owners()[np.sort(firsts[frames != np.uint64(WORLD)]) // 2]
    return np.unique([0, *arrivals[every::every], len(table)])
