"""Reading a graph file of any dialect into a checked table."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, groupby, islice
from pathlib import Path

import numpy as np

from measync_ros.errors import EdgeError, InputError
from measync_ros.graph.checks import check
from measync_ros.graph.edges import WORLD, Kind
from measync_ros.graph.table import EdgeTable
from measync_ros.io.graphs import dialects, mh_isam2
from measync_ros.io.graphs.draft import ParsedGraph
from measync_ros.io.graphs.fields import LineError, quoted, split
from measync_ros.io.graphs.tallies import DecimalMarks, UnknownTags
from measync_ros.io.text import read_lines

_FIXED_INFORMATION = 1e10  # holds a FIX frame to 10 µm and 10 µrad
_HEAD = 100  # lines in which a file shows whether it is MH-iSAM2's
_LONGEST_RUN = 64  # lines read at once; more gain nothing, and each may be long


@dataclass(frozen=True)
class GraphFile:
    """The edges of a file, in the order of its lines."""

    table: EdgeTable
    group: str  # se2 or se3
    warnings: tuple[str, ...]
    listed: int  # this many edges are lines of the file; the rest hold its FIX frames


def read_graph(path: Path) -> GraphFile:
    """Read all of a file, or refuse it with an `InputError` naming the line and the cause."""
    draft = ParsedGraph()
    try:
        warnings = _read(read_lines(path), draft)
    except LineError as error:
        raise InputError(f"{path}:{draft.line}: {error}") from None
    listed = len(draft.lines)
    if not listed:
        cause = "no edges" if draft.line else "the file is empty: no edges"
        raise InputError("; ".join([f"{path}: {cause}", *warnings[:3]]))
    if draft.bare_line:
        warnings.append(
            f"no information matrices: assuming sigmas of {dialects.DEFAULT_POSITION_SIGMA} m "
            f"and {dialects.DEFAULT_ANGLE_SIGMA} rad"
        )
    try:
        warnings += _hold_fixed_frames(draft)
        checked = check(_with_landmarks(draft.table()))
    except LineError as error:
        raise InputError(f"{path}:{draft.line}: {error}") from None
    except EdgeError as error:
        raise InputError(f"{path}:{draft.lines[error.edge]}: {error}") from None
    warnings += [f"{fix} (first on line {draft.lines[fix.first_edge]})" for fix in checked.repairs]
    return GraphFile(checked.table, draft.group, tuple(warnings), listed)


def _read(lines: Iterator[str], draft: ParsedGraph) -> list[str]:
    """Fill `draft`, and return a warning for each unknown tag."""
    head = list(islice(lines, _HEAD))
    tags = dialects.TAGS | (mh_isam2.TAGS if mh_isam2.recognises(map(split, head)) else {})
    unknown, marks = UnknownTags(), DecimalMarks()
    for start, run in _runs(chain(head, lines)):
        if marks.point_line and dialects.read_plain_edges(draft, start, run):
            continue
        for line in run:
            draft.line += 1
            fields = split(line)
            if not fields:
                continue
            if reader := tags.get(fields[0].upper()):
                marks.note(line, draft.line)
                reader(draft, fields)
            elif _is_cut_tag(fields):
                raise LineError(f"the line is cut short after {quoted(fields[0])}")
            else:
                unknown.note(fields[0], draft.line)
    return unknown.warnings()


def _runs(lines: Iterator[str]) -> Iterator[tuple[str, list[str]]]:
    """Neighbouring lines that start with the same word, and that word."""
    for start, same in groupby(lines, lambda line: line.partition(" ")[0]):
        while run := list(islice(same, _LONGEST_RUN)):
            yield start, run


def _is_cut_tag(fields: list[str]) -> bool:
    word = fields[0].upper()
    return len(fields) == 1 and "EDGE" in word and any(t.startswith(word) for t in dialects.TAGS)


def _hold_fixed_frames(draft: ParsedGraph) -> list[str]:
    """Add an edge from WORLD for each FIX, last, so that the file's edges keep their numbers."""
    if not draft.vertices and not draft.fixed:
        return []
    frames = draft.frames()
    for frame, line in draft.fixed.items():
        if frame in frames and (vertex := draft.vertices.get(frame)):
            draft.line = line
            information = vertex.layout.diagonal(*[_FIXED_INFORMATION] * 6)
            draft.add_hypothesis(vertex.layout, WORLD, frame, vertex.values + information)
            draft.end_edge(Kind.ODOMETRY)
    left_out = {
        "vertex lines whose frame no edge names": draft.vertices.keys() - frames,
        "FIX frames without a vertex line to hold them at": draft.fixed.keys() - draft.vertices,
    }
    return [
        f"skipped {what}: {len(ids)}, from id {min(ids)}" for what, ids in left_out.items() if ids
    ]


def _with_landmarks(table: EdgeTable) -> EdgeTable:
    """Mark sightings of frames that never observe, and are numbered apart from those that do."""
    owners, (starts, ends) = table.owners(), table.ends.T
    robot = np.concatenate((starts, ends[table.kinds[owners] == Kind.ODOMETRY]))
    robot = robot[robot != np.uint64(WORLD)]
    if not len(robot):
        return table
    apart = (ends < robot.min()) | (ends > robot.max())
    if len(np.unique(ends[apart])) < 2:  # one alone is the end of a chain with gaps in its ids
        return table
    kinds = table.kinds.copy()
    kinds[owners[apart]] = Kind.LANDMARK
    return replace(table, kinds=kinds)
