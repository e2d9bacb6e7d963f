"""Graph files and saved maps, for programs that import the package."""

from __future__ import annotations

import warnings
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

from measync_ros.graph.edges import Edge, Hypothesis, Kind
from measync_ros.graph.table import NO_STAMP
from measync_ros.io.graphs.problems import read_problem
from measync_ros.io.state.records import SavedMap, save_state
from measync_ros.io.state.saving import settings_for, state_after, synchronizer_from
from measync_ros.settings import Settings

if TYPE_CHECKING:
    from measync_ros.backends.synchronizer import Synchronizer

# What a map held beside its edges, such as scans, so that saving it again loses nothing.
_LOADED: WeakKeyDictionary[Synchronizer, SavedMap] = WeakKeyDictionary()


def read_graph(path: str | PathLike[str]) -> list[Edge]:
    """The edges of any file that `measync solve` takes, in order."""
    table = _read(path).held
    columns = *table.ends.T.tolist(), table.poses, table.information, table.weights.tolist()
    rows = list(map(Hypothesis, *columns))
    heads = pairwise(table.offsets.tolist()), table.kinds.tolist(), table.stamps.tolist()
    return [
        Edge(rows[start:stop], Kind(kind), None if stamp == NO_STAMP else stamp)
        for (start, stop), kind, stamp in zip(*heads, strict=True)
    ]


def load(path: str | PathLike[str], settings: Settings | None = None) -> Synchronizer:
    """A saved map or a graph file, solved. Settings that are not named are the map's own."""
    saved = _read(path)
    sync = synchronizer_from(settings_for(saved, settings or Settings()), saved, warnings.warn)
    sync.update(thorough=True)
    _LOADED[sync] = saved
    return sync


def save(sync: Synchronizer, path: str | PathLike[str]) -> None:
    """Write a map that the commands and the node can read. A failure leaves the old file."""
    start = _LOADED.get(sync) or SavedMap.empty(sync.settings.solved_group)
    save_state(Path(path).expanduser(), state_after(sync, start))


def _read(path: str | PathLike[str]) -> SavedMap:
    problem = read_problem(Path(path).expanduser())
    for warning in problem.warnings:
        warnings.warn(warning, stacklevel=3)
    return problem.state
