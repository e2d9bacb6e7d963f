"""How frames hang from their anchors, and which open bridges lie on the way.

An open bridge is an ambiguous edge that no cycle has tested. Whichever hypothesis is true, all
that lies beyond it moves as one rigid body.
"""

from typing import NamedTuple

import numpy as np

from measync_ros.arrays import Bools, Floats, Ints
from measync_ros.compiled import kernel
from measync_ros.graph.terms import Terms
from measync_ros.lie.kernels import inverse, multiply, orthonormalise, product

_SEEN, _LISTED = 1, 2


class Forest(NamedTuple):
    """Columns that the kernels here keep in step with the choices of `Terms`."""

    anchors: Ints  # (frames,)
    uplinks: Ints  # (frames,): the nearest open bridge on the way to the anchor, or -1
    poses: Floats  # (frames, size, size): anchor_T_frame where the terms are linearised
    outers: Ints  # (edges,): an open bridge's end away from the anchor; -1 for other edges
    depths: Ints  # (edges,): how many open bridges lead up to an open bridge, itself included
    marks: Ints  # (frames,) of scratch, 0 between calls


@kernel
def join(
    terms: Terms, forest: Forest, measured: Floats, rows: Ints, opens: Bools, seniority: Ints
) -> tuple[Bools, Ints, Ints]:
    """Choose each row that connects two parts, and move the part with the junior anchor.

    Returns which rows did, the frames that moved, and the anchors that were let go.
    """
    joined = np.zeros(len(rows), np.bool_)
    moved, freed = [0][:0], [0][:0]
    for k, row in enumerate(rows):
        first, second = forest.anchors[terms.ends[row, 0]], forest.anchors[terms.ends[row, 1]]
        if first != second:
            side = 1 if seniority[first] < seniority[second] else 0
            junior = second if side else first
            joined[k], terms.free[junior] = True, True
            freed.append(junior)
            _hang(terms, forest, measured, row, side, opens[k], moved)
    return joined, _listed(forest, moved), np.array(freed)


@kernel
def set_bridges(terms: Terms, forest: Forest, measured: Floats, rows: Ints, opens: bool) -> Ints:
    """Put open bridges on `rows`, leave them open or not, and return the frames beyond them."""
    moved = [0][:0]
    for row in rows:
        side = 1 if is_beyond(terms, forest, terms.ends[row, 1], terms.owners[row]) else 0
        _hang(terms, forest, measured, row, side, opens, moved)
    return _listed(forest, moved)


@kernel
def relabel(terms: Terms, forest: Forest, by_seniority: Ints) -> None:
    """Find anchors and uplinks anew after edges were dropped or bridges opened."""
    moved = [0][:0]
    for frame in by_seniority:
        if not forest.marks[frame]:
            _carry(terms, forest, frame, -1, frame, -1, inverse(forest.poses[frame]), moved)
        terms.free[frame] = forest.anchors[frame] != frame
    _listed(forest, moved)


@kernel
def inner(terms: Terms, forest: Forest, bridge: int) -> int:
    """An open bridge's end toward the anchor."""
    row = terms.choices[bridge]
    return int(terms.ends[row, 0] + terms.ends[row, 1] - forest.outers[bridge])


@kernel
def is_beyond(terms: Terms, forest: Forest, frame: int, bridge: int) -> bool:
    """Whether the way from `frame` to its anchor crosses an open bridge."""
    uplink = forest.uplinks[frame]
    while uplink >= 0 and forest.depths[uplink] > forest.depths[bridge]:
        uplink = forest.uplinks[inner(terms, forest, uplink)]
    return bool(uplink == bridge)


@kernel
def route(terms: Terms, forest: Forest, start: int, goal: int) -> Ints:
    """(crossings, 3): each open bridge between two frames of a part, its entry and its exit."""
    up, down = [0][:0], [0][:0]
    a, b = forest.uplinks[start], forest.uplinks[goal]
    while a != b:
        if b < 0 or (a >= 0 and forest.depths[a] >= forest.depths[b]):
            up.append(a)
            a = forest.uplinks[inner(terms, forest, a)]
        else:
            down.append(b)
            b = forest.uplinks[inner(terms, forest, b)]
    crossings = np.empty((len(up) + len(down), 3), np.int64)
    for k in range(len(crossings)):
        rising = k < len(up)
        bridge = crossings[k, 0] = up[k] if rising else down[len(crossings) - 1 - k]
        crossings[k, 1 if rising else 2] = forest.outers[bridge]
        crossings[k, 2 if rising else 1] = inner(terms, forest, bridge)
    return crossings


@kernel
def path_costs(terms: Terms, forest: Forest, costs: Floats, pairs: Ints) -> Floats:
    """The summed cost of the open bridges between each pair; 0 for frames of different parts."""
    totals = np.zeros(len(pairs))
    for k in range(len(pairs)):
        a, b = pairs[k, 0], pairs[k, 1]
        if forest.uplinks[a] != forest.uplinks[b] and forest.anchors[a] == forest.anchors[b]:
            for bridge in route(terms, forest, a, b)[:, 0]:
                totals[k] += costs[bridge]
    return totals


@kernel
def _hang(
    terms: Terms,
    forest: Forest,
    measured: Floats,
    row: int,
    side: int,
    opens: bool,
    moved: list[int],
) -> None:
    """Choose `row` as a bridge, and move all beyond its end `side` so that it holds exactly."""
    edge, near, far = terms.owners[row], terms.ends[row, 1 - side], terms.ends[row, side]
    terms.choices[edge], forest.outers[edge] = row, far if opens else -1
    uplink = forest.uplinks[near]
    if opens:
        forest.depths[edge], uplink = 1 + (forest.depths[uplink] if uplink >= 0 else 0), edge
    near_T_far = measured[row] if side else inverse(measured[row])
    target = product(forest.poses[near], near_T_far)
    motion = product(target, inverse(forest.poses[far]))
    _carry(terms, forest, far, edge, forest.anchors[near], uplink, motion, moved)


@kernel
def _carry(
    terms: Terms,
    forest: Forest,
    start: int,
    barred: int,
    anchor: int,
    uplink: int,
    motion: Floats,
    moved: list[int],
) -> None:
    """Move and relabel every frame that `start` reaches without the edge `barred`."""
    orthonormalise(motion)
    marks, queue, pose = forest.marks, [start], np.empty_like(motion)
    marks[start] |= _SEEN
    forest.uplinks[start] = uplink
    at = 0
    while at < len(queue):
        frame = queue[at]
        at += 1
        forest.anchors[frame] = anchor
        multiply(motion, forest.poses[frame], pose)
        for i in range(len(pose) - 1):
            for j in range(len(pose)):
                forest.poses[frame, i, j] = pose[i, j]
        link = terms.heads[frame]
        while link >= 0:
            edge, other = terms.owners[link >> 1], terms.ends[link >> 1, 1 - (link & 1)]
            if terms.choices[edge] == link >> 1 and edge != barred and not marks[other] & _SEEN:
                marks[other] |= _SEEN
                uplink = forest.uplinks[other] = forest.uplinks[frame]
                if forest.outers[edge] >= 0:
                    forest.outers[edge], forest.uplinks[other] = other, edge
                    forest.depths[edge] = 1 + (forest.depths[uplink] if uplink >= 0 else 0)
                queue.append(other)
            link = terms.links[link]
    for frame in queue:
        if not marks[frame] & _LISTED:
            moved.append(frame)
        marks[frame] = _LISTED


@kernel
def _listed(forest: Forest, moved: list[int]) -> Ints:
    for frame in moved:
        forest.marks[frame] = 0
    return np.array(moved)
