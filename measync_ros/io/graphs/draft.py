"""What the lines of a graph file have said so far."""

from array import array
from collections import defaultdict
from collections.abc import Sized
from dataclasses import dataclass

import numpy as np

from measync_ros.graph.checks import MAX_FRAMES, MAX_HYPOTHESES
from measync_ros.graph.edges import Kind
from measync_ros.graph.table import NO_STAMP, EdgeTable
from measync_ros.io.graphs.fields import LineError
from measync_ros.io.graphs.layouts import Layout

MAX_FILE_HYPOTHESES = 2_000_000  # in all the edges of a file; their table takes 0.7 GB

_DIMENSIONS = {"se2": "2D", "se3": "3D"}


@dataclass(frozen=True, slots=True)
class Vertex:
    """An initial guess. It matters only if a FIX line holds it."""

    layout: Layout
    values: list[float]


class ParsedGraph:
    """Unchecked edges in compact columns, and what later lines may refer to."""

    def __init__(self) -> None:
        self.line = 0  # the one being read
        self.group = ""  # until a line shows it
        self.lines = array("q")  # of each edge
        self.vertices: dict[int, Vertex] = {}
        self.fixed: dict[int, int] = {}  # the line of each frame's FIX
        self.sensors: dict[int, list[float]] = {}  # frame_T_sensor, by PARAMS_SE3OFFSET id
        self.bare_line = 0  # of the first edge, if it is a TORO edge without information
        self._group_line = 0
        self._offsets, self._kinds = array("q", [0]), array("q")
        self._ends, self._weights = array("Q"), array("d")
        self._rows: dict[Layout, array[int]] = defaultdict(lambda: array("q"))
        self._values: dict[Layout, array[float]] = defaultdict(lambda: array("d"))

    def claim(self, group: str) -> None:
        """Refuse a line whose group is not that of the lines before it."""
        if not self.group:
            self.group, self._group_line = group, self.line
        elif group != self.group:
            raise LineError(
                f"2D mixed with 3D: this line is {_DIMENSIONS[group]}, "
                f"but line {self._group_line} is {_DIMENSIONS[self.group]}"
            )

    def add_hypothesis(
        self, layout: Layout, i: int, j: int, values: list[float], weight: float = 1.0
    ) -> None:
        """Add to the edge being read."""
        if layout.group != self.group:
            self.claim(layout.group)
        self._rows[layout].append(len(self._weights))
        self._values[layout].fromlist(values)
        self._ends.fromlist([i, j])
        self._weights.append(weight)

    def end_edge(self, kind: Kind) -> None:
        """Make one edge of the hypotheses added since the last one."""
        if not self.has_room(0):
            raise LineError(f"more hypotheses than the limit of {MAX_FILE_HYPOTHESES} a file")
        self._offsets.append(len(self._weights))
        self._kinds.append(kind)
        self.lines.append(self.line)

    def add_edges(self, layout: Layout, ends: list[int], values: list[float]) -> None:
        """Add the next lines at once, each an edge of one hypothesis."""
        count, row = len(ends) // 2, len(self._weights)
        self._rows[layout].extend(range(row, row + count))
        self._values[layout].fromlist(values)
        self._ends.fromlist(ends)
        self._weights.fromlist([1.0] * count)
        self._offsets.extend(range(row + 1, row + count + 1))
        self._kinds.extend(map(kind_between, ends[::2], ends[1::2]))
        self.lines.extend(range(self.line + 1, self.line + count + 1))
        self.line += count

    def has_room(self, hypotheses: int) -> bool:
        """Whether that many more are within the limit."""
        return len(self._weights) + hypotheses <= MAX_FILE_HYPOTHESES

    def frames(self) -> set[int]:
        """The frames that edges name."""
        return set(self._ends)

    def table(self) -> EdgeTable:
        """The edges, still to be checked."""
        rows = len(self._weights)
        poses, information = np.empty((rows, 7)), np.empty((rows, 6, 6))
        for layout, where in self._rows.items():
            values = np.frombuffer(self._values[layout]).reshape(-1, layout.size)
            with np.errstate(invalid="ignore"):  # an infinite angle gives NaN, refused later
                poses[where] = layout.to_poses(values[:, : layout.pose_size])
            information[where] = layout.to_information(values[:, layout.pose_size :])
        return EdgeTable(
            np.array(self._offsets, np.int64),
            np.array(self._kinds, np.int64),
            np.full(len(self._kinds), NO_STAMP),
            np.array(self._ends, np.uint64).reshape(-1, 2),
            np.array(self._weights),
            poses,
            information,
        )


def kind_between(i: int, j: int) -> Kind:
    """An edge between consecutive ids is odometry."""
    return Kind.ODOMETRY if abs(i - j) == 1 else Kind.LOOP_CLOSURE


def limit_frames(declared: Sized) -> None:
    """Refuse more declarations of one kind than a graph may have frames."""
    if len(declared) > MAX_FRAMES:
        raise LineError(f"more frames than the limit of {MAX_FRAMES}")


def limit_hypotheses(count: int) -> None:
    """Refuse an edge that announces too many hypotheses, before they are read."""
    if count > MAX_HYPOTHESES:
        raise LineError(f"{count} hypotheses, over the limit of {MAX_HYPOTHESES}")
