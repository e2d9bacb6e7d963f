"""Which part of the tree a change reaches, and the plan to eliminate that part anew."""

import numpy as np

from measync_ros.arrays import Ints
from measync_ros.compiled import kernel
from measync_ros.graph.terms import Terms
from measync_ros.solver.factor.ordering import order
from measync_ros.solver.factor.tree import (
    CHILD,
    CLIQUE,
    FRONTALS,
    MEMBERS,
    MEMBERS_AT,
    PARENT,
    SIBLING,
    EliminationPlan,
    Tree,
)


@kernel
def replan(tree: Tree, terms: Terms, touched: Ints, recent: Ints) -> EliminationPlan:
    """Take out the cliques of `touched` and their ancestors; plan them with `recent` last."""
    nodes, slots = tree.nodes, tree.slots
    frames, orphans = _remove_top(tree, terms, touched)
    for local, frame in enumerate(frames):
        slots[frame] = local
    rows = _terms_within(tree, terms, frames)

    size = 2 * len(rows)
    for clique in orphans:
        size += nodes[clique, MEMBERS] - nodes[clique, FRONTALS]
    offsets, members = np.zeros(len(rows) + len(orphans) + 1, np.int64), np.empty(size, np.int64)
    used = 0
    for k, row in enumerate(rows):
        for frame in terms.ends[row]:
            if terms.free[frame]:
                members[used] = slots[frame]
                used += 1
        offsets[k + 1] = used
    for k, clique in enumerate(orphans):
        for m in range(nodes[clique, FRONTALS], nodes[clique, MEMBERS]):
            members[used] = slots[tree.members[nodes[clique, MEMBERS_AT] + m]]
            used += 1
        offsets[len(rows) + k + 1] = used

    last = np.zeros(len(frames), np.bool_)
    for frame in recent:
        if slots[frame] >= 0:
            last[slots[frame]] = True
    takers, frontals, bounds, ordered = order(len(frames), offsets, members[:used], last)
    for k in range(len(ordered)):
        ordered[k] = frames[ordered[k]]
    for frame in frames:
        slots[frame] = -1
    return EliminationPlan(rows, orphans, takers, frontals, bounds, ordered)


@kernel
def _remove_top(tree: Tree, terms: Terms, touched: Ints) -> tuple[Ints, Ints]:
    """The free frames that leave the tree or are new to it, and the subtrees left hanging."""
    nodes, slots = tree.nodes, tree.slots
    loose, removed = [0][:0], [0][:0]
    for frame in touched:
        clique = nodes[frame, CLIQUE]
        if clique < 0 and slots[frame] < 0:
            slots[frame] = 0
            loose.append(frame)
        while clique >= 0 and nodes[clique, CLIQUE] >= 0:
            removed.append(clique)
            for m in range(nodes[clique, FRONTALS]):
                member = tree.members[nodes[clique, MEMBERS_AT] + m]
                nodes[member, CLIQUE], slots[member] = -1, 0
                loose.append(member)
            clique = nodes[clique, PARENT]

    orphans = [0][:0]
    for clique in removed:
        child = nodes[clique, CHILD]
        while child >= 0:
            if nodes[child, CLIQUE] >= 0:
                orphans.append(child)
            child = nodes[child, SIBLING]
    for frame in loose:
        slots[frame], tree.log_pivots[frame] = -1, 0.0
        if not terms.free[frame]:
            tree.step[frame] = 0.0
    return np.array([frame for frame in loose if terms.free[frame]]), np.array(orphans)


@kernel
def _terms_within(tree: Tree, terms: Terms, frames: Ints) -> Ints:
    """The terms with no free end outside `frames`. Also sums up those frames' stiffness."""
    dim = tree.step.shape[1]
    rows = [0][:0]
    for frame in frames:
        tree.stiffness[frame] = 0.0
        link = terms.heads[frame]
        while link >= 0:
            row, side = link >> 1, link & 1
            edge = terms.owners[row]
            if terms.choices[edge] == row:
                for i in range(dim):
                    for j in range(dim):
                        tree.stiffness[frame, j] += terms.jacobians[edge, i, side * dim + j] ** 2
                other = terms.ends[row, 1 - side]
                if not terms.free[other] or tree.slots[other] > tree.slots[frame]:
                    rows.append(row)
            link = terms.links[link]
    return np.array(rows)
