"""What each tag of g2o, TORO, Vertigo and max-mixture files means."""

import math
from collections.abc import Callable
from functools import partial

from measync_ros.graph.edges import WORLD, Kind
from measync_ros.io.graphs import layouts
from measync_ros.io.graphs.draft import (
    ParsedGraph,
    Vertex,
    kind_between,
    limit_frames,
    limit_hypotheses,
)
from measync_ros.io.graphs.fields import LineError, expect, numbers, quoted, whole, whole_at
from measync_ros.io.graphs.layouts import (
    G2O_2D,
    G2O_3D,
    POINT_2D,
    POINT_3D,
    TORO_2D,
    TORO_3D,
    Layout,
)
from measync_ros.io.graphs.offsets import point_from_frame, prior_on_frame

LineReader = Callable[[ParsedGraph, list[str]], None]

# For TORO edges that state no information. Their common factor is left to the noise scale.
DEFAULT_POSITION_SIGMA = 0.1  # m
DEFAULT_ANGLE_SIGMA = 0.05  # rad

_G2O_EDGES = {"EDGE_SE2": G2O_2D, "EDGE_SE3:QUAT": G2O_3D}


def read_plain_edges(draft: ParsedGraph, tag: str, lines: list[str]) -> bool:
    """A shortcut for a run of clean g2o edges. If anything is unusual, it reads none of them."""
    layout = _G2O_EDGES.get(tag)
    if not layout or layout.group != draft.group or not draft.has_room(len(lines)):
        return False
    fields, width = " ".join(lines).split(), 3 + layout.size
    if len(fields) != width * len(lines) or set(fields[::width]) != {tag}:
        return False
    ids = [field for pair in zip(fields[1::width], fields[2::width], strict=True) for field in pair]
    for taken in range(3):
        del fields[:: width - taken]
    try:
        ends, values = list(map(whole, ids)), numbers(fields)
    except LineError:
        return False
    draft.add_edges(layout, ends, values)
    return True


def _edge(layout: Layout, draft: ParsedGraph, fields: list[str]) -> None:
    """TAG i j measurement"""
    expect(fields, 2 + layout.size)
    i, j = whole(fields[1]), whole(fields[2])
    draft.add_hypothesis(layout, i, j, numbers(fields[3:]))
    draft.end_edge(kind_between(i, j))


def _toro_edge(layout: Layout, draft: ParsedGraph, fields: list[str]) -> None:
    """TAG i j pose [information]: all lines have it or none, else a cut line would pass."""
    bare = len(fields) == 3 + layout.pose_size
    if bare and not draft.lines:
        draft.bare_line = draft.line
    if draft.bare_line and len(fields) == 3 + layout.size:
        raise LineError(f"this edge has information, so line {draft.bare_line} is cut short")
    if draft.bare_line:
        expect(fields, 2 + layout.pose_size)
        positions = 2 if layout.group == "se2" else 3
        sigmas = [DEFAULT_POSITION_SIGMA] * positions + [DEFAULT_ANGLE_SIGMA] * 3
        fields = [*fields, *map(str, layout.diagonal(*(sigma**-2 for sigma in sigmas)))]
    _edge(layout, draft, fields)


def _mixture(layout: Layout, draft: ParsedGraph, fields: list[str]) -> None:
    """TAG a b n, then n × (TAG weight i j measurement), whose own endpoints count."""
    count, width = whole_at(fields, 3, "number of hypotheses"), 4 + layout.size
    limit_hypotheses(count)
    for tag in fields[4::width][:count]:
        if tag.upper() in _G2O_EDGES:
            draft.claim(layout.group)
            draft.claim(_G2O_EDGES[tag.upper()].group)
    expect(fields, 3 + count * width)
    kind = Kind.ODOMETRY
    for start in range(4, len(fields), width):
        tag, weight, first, second, *values = fields[start : start + width]
        if tag.upper() not in _G2O_EDGES:
            raise LineError(f"a hypothesis starts with {quoted(tag)}, not with an edge's tag")
        i, j = whole(first), whole(second)
        draft.add_hypothesis(layout, i, j, numbers(values), *numbers([weight]))
        kind = max(kind, kind_between(i, j))
    draft.end_edge(kind)


def _switchable(layout: Layout, draft: ParsedGraph, fields: list[str]) -> None:
    """TAG i j switch measurement"""
    expect(fields, 3 + layout.size)
    draft.add_hypothesis(layout, whole(fields[1]), whole(fields[2]), numbers(fields[4:]))
    draft.end_edge(Kind.LOOP_CLOSURE)


def _point(draft: ParsedGraph, fields: list[str]) -> None:
    """TAG frame point x y information"""
    expect(fields, 2 + POINT_2D.size)
    draft.add_hypothesis(POINT_2D, whole(fields[1]), whole(fields[2]), numbers(fields[3:]))
    draft.end_edge(Kind.LANDMARK)


def _sensor_point(draft: ParsedGraph, fields: list[str]) -> None:
    """TAG frame point sensor x y z information"""
    expect(fields, 3 + POINT_3D.size)
    values = point_from_frame(numbers(fields[4:]), _sensor(draft, fields[3]))
    draft.add_hypothesis(POINT_3D, whole(fields[1]), whole(fields[2]), values)
    draft.end_edge(Kind.LANDMARK)


def _prior(layout: Layout, draft: ParsedGraph, fields: list[str]) -> None:
    """TAG frame measurement"""
    expect(fields, 1 + layout.size)
    draft.add_hypothesis(layout, WORLD, whole(fields[1]), numbers(fields[2:]))
    draft.end_edge(Kind.ODOMETRY)


def _sensor_prior(draft: ParsedGraph, fields: list[str]) -> None:
    """TAG frame sensor measurement"""
    expect(fields, 2 + G2O_3D.size)
    values = prior_on_frame(numbers(fields[3:]), _sensor(draft, fields[2]))
    draft.add_hypothesis(G2O_3D, WORLD, whole(fields[1]), values)
    draft.end_edge(Kind.ODOMETRY)


def _sensor(draft: ParsedGraph, field: str) -> list[float]:
    sensor = whole(field, "offset id")
    if sensor not in draft.sensors:
        raise LineError(f"no earlier PARAMS_SE3OFFSET line defines the offset {sensor}")
    return draft.sensors[sensor]


def _sensor_offset(draft: ParsedGraph, fields: list[str]) -> None:
    """TAG sensor pose"""
    pose = _pose(G2O_3D, fields)
    draft.sensors[whole(fields[1], "offset id")] = pose
    limit_frames(draft.sensors)


def _vertex(layout: Layout, draft: ParsedGraph, fields: list[str]) -> None:
    """TAG frame pose"""
    draft.claim(layout.group)
    vertex = Vertex(layout, _pose(layout, fields))
    draft.vertices[whole(fields[1])] = vertex
    limit_frames(draft.vertices)


def _pose(layout: Layout, fields: list[str]) -> list[float]:
    expect(fields, 1 + layout.pose_size)
    values = numbers(fields[2:])
    if not all(map(math.isfinite, values)):
        raise LineError("NaN or infinity in the pose")
    if layout is G2O_3D and not any(values[3:]):
        raise LineError("a zero quaternion")
    return values


def _fix(draft: ParsedGraph, fields: list[str]) -> None:
    """FIX frame..."""
    whole_at(fields, 1, "frame id")
    draft.fixed.update((whole(field), draft.line) for field in fields[1:])
    limit_frames(draft.fixed)


def _no_measurement(_draft: ParsedGraph, _fields: list[str]) -> None:
    """The solver weighs every loop closure itself, so switches and hints add nothing."""


TAGS: dict[str, LineReader] = {
    "EDGE_SE2": partial(_edge, G2O_2D),
    "EDGE_SE3:QUAT": partial(_edge, G2O_3D),
    "EDGE_SE2_MIXTURE": partial(_mixture, G2O_2D),
    "EDGE_SE3:QUAT_MIXTURE": partial(_mixture, G2O_3D),
    "EDGE_SE2_SWITCHABLE": partial(_switchable, G2O_2D),
    "EDGE_SE3_SWITCHABLE": partial(_switchable, G2O_3D),
    "EDGE2": partial(_toro_edge, TORO_2D),
    "EDGE3": partial(_toro_edge, TORO_3D),
    "EDGE_SE2_XY": _point,
    "EDGE_SE3_TRACKXYZ": _sensor_point,
    "EDGE_PRIOR_SE2": partial(_prior, G2O_2D),
    "EDGE_PRIOR_SE2_XY": partial(_prior, POINT_2D),
    "EDGE_SE3_PRIORXYZ": partial(_prior, POINT_3D),
    "EDGE_SE3_PRIORXY": partial(_prior, layouts.POINT_3D_WITHOUT_HEIGHT),
    "EDGE_SE3_PRIOR": _sensor_prior,
    "PARAMS_SE3OFFSET": _sensor_offset,
    "VERTEX_SE2": partial(_vertex, G2O_2D),
    "VERTEX_SE3:QUAT": partial(_vertex, G2O_3D),
    "VERTEX2": partial(_vertex, TORO_2D),
    "VERTEX3": partial(_vertex, TORO_3D),
    "VERTEX_XY": partial(_vertex, POINT_2D),
    "VERTEX_TRACKXYZ": partial(_vertex, POINT_3D),
    "FIX": _fix,
    "VERTEX_SWITCH": _no_measurement,
    "EDGE_SWITCH_PRIOR": _no_measurement,
    "EQUIV": _no_measurement,
}
