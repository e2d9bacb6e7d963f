"""Where the report draws things: the map before solving, and where hypotheses point."""

import heapq

import numpy as np
import torch

from measync_ros.arrays import Floats, Ints
from measync_ros.graph.edges import Kind
from measync_ros.lie.groups import GROUPS
from measync_ros.report.outcome import Outcome


def places(poses: Floats, group: str) -> Floats:
    """A point for each pose: its position, or for a bare rotation its rotation vector."""
    if group != "so3":
        return poses[:, :3]
    sine = np.linalg.norm(poses[:, 3:6], axis=1, keepdims=True).clip(min=1e-12)
    angle = 2 * np.arctan2(sine, np.abs(poses[:, 6:]))
    return poses[:, 3:6] * np.copysign(angle / sine, poses[:, 6:])


def heaviest_rows(outcome: Outcome) -> Ints:
    """Each edge's hypothesis of most prior weight: what a front-end would pick by itself."""
    table = outcome.table
    return np.lexsort((-table.weights, table.owners()))[table.offsets[:-1]]


def predictions(outcome: Outcome, rows: Ints) -> Floats:
    """The pose that each hypothesis gives its `to_frame`, starting from the solution."""
    starts = outcome.rows_of(outcome.table.ends[rows, 0])
    poses = np.where(starts[:, None] < 0, [0, 0, 0, 0, 0, 0, 1], outcome.solution.poses[starts])
    return composed(poses, outcome.table.poses[rows], outcome.group)


def composed(a_T_b: Floats, b_T_c: Floats, name: str) -> Floats:
    """Rows of a_T_c, in the group of that name."""
    group = GROUPS[name]
    first, second = (group.from_xyz_xyzw(torch.from_numpy(poses)) for poses in (a_T_b, b_T_c))
    return group.to_xyz_xyzw(first @ second).numpy()


def dead_reckoning(outcome: Outcome) -> Floats:
    """Poses from chaining the heaviest hypotheses, from where each part's first frame ended up."""
    group, rows = GROUPS[outcome.group], heaviest_rows(outcome)
    ends = outcome.rows_of(outcome.table.ends[rows])
    parents, edges = _spanning_forest(ends, outcome.table.kinds, len(outcome.solution.frames))

    measured = group.from_xyz_xyzw(torch.from_numpy(outcome.table.poses[rows[edges]]))
    backwards = torch.from_numpy(ends[edges, 1] == parents)[:, None, None]
    steps = torch.where(backwards, group.inverse(measured), measured).numpy()
    roots = parents < 0
    steps[roots] = group.from_xyz_xyzw(torch.from_numpy(outcome.solution.poses[roots])).numpy()
    while len(waiting := np.flatnonzero(parents >= 0)):  # each round doubles how far steps reach
        steps[waiting] = steps[parents[waiting]] @ steps[waiting]
        parents[waiting] = parents[parents[waiting]]
    return group.to_xyz_xyzw(torch.from_numpy(steps)).numpy()


def _spanning_forest(ends: Ints, kinds: Ints, count: int) -> tuple[Ints, Ints]:
    """Each frame's parent (-1 for a root) and the edge to it, odometry and early edges first."""
    neighbours: list[list[tuple[bool, int, int, int]]] = [[] for _ in range(count)]
    others = (kinds != Kind.ODOMETRY).tolist()
    for edge, (i, j) in enumerate(ends.tolist()):
        if i >= 0 and j >= 0:
            neighbours[i].append((others[edge], edge, i, j))
            neighbours[j].append((others[edge], edge, j, i))
    parents, edges, reached = [-1] * count, [0] * count, [False] * count
    for root in range(count):
        frontier = [(False, 0, -1, root)]
        while frontier:
            _, edge, parent, frame = heapq.heappop(frontier)
            if not reached[frame]:
                parents[frame], edges[frame], reached[frame] = parent, edge, True
                for step in neighbours[frame]:
                    if not reached[step[3]]:
                        heapq.heappush(frontier, step)
    return np.array(parents), np.array(edges)
