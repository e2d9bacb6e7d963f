"""Opening whatever `solve` is given, by its content."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from measync_ros.errors import InputError
from measync_ros.graph.table import NO_STAMP, EdgeTable
from measync_ros.io.graphs import rtabmap_database
from measync_ros.io.graphs.reader import read_graph
from measync_ros.io.state.records import MAGIC, SUFFIX, SavedMap, read_whole_records
from measync_ros.sensors.common.timeline import SavedTimeline, Timeline
from measync_ros.sensors.stacks.mirror import Mirror
from measync_ros.sensors.stacks.sensor import SavedStacks


@dataclass(frozen=True)
class Problem:
    """A file's graph, and how its results are to be written."""

    state: SavedMap
    warnings: tuple[str, ...] = ()
    listed: int | None = None  # edges after this many are the reader's own
    stamps: Mapping[int, int] | None = None  # of the robot's frames, if the file is of a run
    times: Mapping[int, int] | None = None  # the same, for a file that is known by its frames' ids


def read_problem(path: Path) -> Problem:
    """From a saved map, a journal, an RTAB-Map database or a graph file."""
    if path.suffix.lower() == SUFFIX or _start(path).startswith(MAGIC):
        return _saved(path)
    if _start(path).startswith(rtabmap_database.MAGIC):
        return _database(path)
    graph = read_graph(path)
    return Problem(SavedMap(graph.table, graph.group), graph.warnings, graph.listed)


def _saved(path: Path) -> Problem:
    state, torn_bytes = read_whole_records(path)
    if not state.edge_count:
        raise InputError(f"{path}: the saved map has no edges")
    torn = f"{path} is cut short; using the {state.edge_count} edges of its whole records"
    stamps = None
    if (state.held.stamps != NO_STAMP).any():
        stamps = Timeline.of(state.inputs).stamps
    return Problem(state, (torn,) * (torn_bytes > 0), stamps=stamps)


def _database(path: Path) -> Problem:
    links, none = rtabmap_database.read_database(path), EdgeTable.joined([])
    change = Mirror(none, (), {}).follow(links, 0, 0)
    edges = change.edges.table
    skipped = [f"skipping {what}" for what in sorted(links.skipped)]
    if change.refusals or not len(edges):
        raise InputError(f"{path}: {'; '.join(change.refusals[:1] or ['no links', *skipped])}")
    frontend = SavedTimeline(run_starts=list(change.starts.items())).notes()
    frontend |= SavedStacks(links=[(0, len(edges))]).notes()
    times = {frame: stamp for frame, stamp in links.frames.items() if stamp is not None}
    warnings = *skipped, *dict.fromkeys(change.warnings)
    return Problem(SavedMap(edges, "se3", frontend), warnings, times=times or None)


def _start(path: Path) -> bytes:
    """Nothing for a pipe, which can be read only once, or a file that the reader will refuse."""
    try:
        if not path.is_file():
            return b""
        with path.open("rb") as file:
            return file.read(16)
    except OSError:
        return b""
