"""RTAB-Map's links, from its `MapGraph` or its database. Their types are those of `Link.h`."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.graph.edges import WORLD, Kind
from measync_ros.lie.matrices import inverted
from measync_ros.sensors.common.fields import Message, Pose, raw_pose
from measync_ros.sensors.common.ids import numbered_frame
from measync_ros.sensors.stacks.links import Link, StackGraph

_NEIGHBOURS, _CLOSURES, _PRIOR, _LANDMARK = (0, 6), (1, 2, 3, 4), 7, 8
_UNUSED = {5: "virtual links, which are no measurements", 9: "gravity links"}
_UNKNOWN = 1.000001 / 9999  # information this low stands for none; the factor allows for rounding


class Row(NamedTuple):
    """A link as RTAB-Map has it. Its information is over the same error as ours."""

    from_id: int  # a landmark's is negative
    to_id: int
    type: int
    pose: Pose
    information: Floats


def of_message(message: Message, stack: int) -> StackGraph:
    """From the `MapGraph` on the topic with that index in `graph_topics`."""
    rows = (
        Row(
            link.from_id,
            link.to_id,
            link.type,
            raw_pose(link.transform.translation, link.transform.rotation),
            np.reshape(link.information, (6, 6)),
        )
        for link in message.links
    )
    return of_rows(rows, dict.fromkeys(map(int, message.poses_id)), stack)


def of_rows(rows: Iterable[Row], nodes: Mapping[int, int | None], stack: int = 0) -> StackGraph:
    """`nodes` has the stamp of each, if it is known."""
    links, skipped = [], set()
    for row in rows:
        if not any(row.pose[3:]):
            skipped.add("links without a transform")
        elif row.type in (*_NEIGHBOURS, *_CLOSURES, _PRIOR, _LANDMARK):
            links.append(_link(row, stack))
        else:
            skipped.add(_UNUSED.get(row.type, f"links of the unknown type {row.type}"))
    frames = {numbered_frame(node, stack): stamp for node, stamp in nodes.items() if node >= 0}
    return StackGraph(links, frames, whole=True, skipped=skipped)


def _link(row: Row, stack: int) -> Link:
    a, b = numbered_frame(row.from_id, stack), numbered_frame(row.to_id, stack)
    if row.type == _PRIOR:
        information = _known_axes(row.information)
        # A position alone, as from GPS, has its information in the world's axes.
        pose = row.pose if information[3:].any() else (*row.pose[:3], 0.0, 0.0, 0.0, 1.0)
        kind = Kind.LANDMARK if row.to_id < 0 else Kind.LOOP_CLOSURE
        return Link(kind, WORLD, b, pose, information)
    if row.type == _LANDMARK:
        kind, information, backwards = Kind.LANDMARK, _known_axes(row.information), row.from_id < 0
    else:
        kind = Kind.ODOMETRY if row.type in _NEIGHBOURS else Kind.LOOP_CLOSURE
        information, backwards = row.information, kind == Kind.ODOMETRY and a > b
    if backwards:  # RTAB-Map turned it round, and left its information as it was
        return Link(kind, b, a, inverted(row.pose), information)
    return Link(kind, a, b, row.pose, information)


def _known_axes(information: Floats) -> Floats:
    unknown = np.abs(information.diagonal()) <= _UNKNOWN
    return np.where(unknown[:, None] | unknown, 0.0, information)
