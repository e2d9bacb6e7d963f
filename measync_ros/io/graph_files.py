"""Opening whatever `solve` is given, by its content."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from measync_ros.errors import InputError
from measync_ros.frontends.memory import timeline_of
from measync_ros.graph.table import NO_STAMP
from measync_ros.io.graph_reader import read_graph
from measync_ros.io.state import MAGIC, SUFFIX, State, read_whole_records


@dataclass(frozen=True)
class Problem:
    """A file's graph, and how its results are to be written."""

    state: State
    warnings: tuple[str, ...] = ()
    listed: int | None = None  # edges after this many are the reader's own
    stamps: Mapping[int, int] | None = None  # of the robot's frames, if the file is of a run


def read_problem(path: Path) -> Problem:
    """From a saved map, a journal or a graph file."""
    if path.suffix.lower() == SUFFIX or _start(path).startswith(MAGIC):
        return _saved(path)
    graph = read_graph(path)
    return Problem(State(graph.table, graph.group), graph.warnings, graph.listed)


def _saved(path: Path) -> Problem:
    state, torn_bytes = read_whole_records(path)
    if not len(state.edges):
        raise InputError(f"{path}: the saved map has no edges")
    torn = f"{path} is cut short; using the {len(state.edges)} edges of its whole records"
    timed = (state.edges.stamps != NO_STAMP).any()
    stamps = timeline_of(state.edges, dict(state.frontend)).stamps if timed else None
    return Problem(state, (torn,) * (torn_bytes > 0), stamps=stamps)


def _start(path: Path) -> bytes:
    """Nothing for a pipe, which can be read only once, or a file that the reader will refuse."""
    try:
        if not path.is_file():
            return b""
        with path.open("rb") as file:
            return file.read(16)
    except OSError:
        return b""
