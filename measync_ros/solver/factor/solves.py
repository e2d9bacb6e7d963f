"""What the factor answers: the step, and the covariance of relative poses."""

import numpy as np

from measync_ros.arrays import Floats, Ints
from measync_ros.compiled import kernel
from measync_ros.solver.factor.blas import forward_step
from measync_ros.solver.factor.dense import solve_three_rows
from measync_ros.solver.factor.elimination import Block
from measync_ros.solver.factor.tree import (
    CHILD,
    CLIQUE,
    FRONTALS,
    MEMBERS,
    MEMBERS_AT,
    PARENT,
    SIBLING,
    VALUES_AT,
    Tree,
)


@kernel
def back_substitute(tree: Tree, starts: Ints, fresh_from: int, slack: float, block: Block) -> Ints:
    """Solve down from the roots above `starts`, and return the frames whose step changed.

    Cliques stored from `fresh_from` on are all solved. The solve enters an older one only while
    it changes a step by more than `slack`, a squared length in units of the frame's stiffness.
    """
    nodes, members, values, step, slots = (
        tree.nodes,
        tree.members,
        tree.values,
        tree.step,
        tree.slots,
    )
    dim = len(block)
    stack = [clique for clique in starts if nodes[clique, PARENT] < 0]
    changed = [0][:0]
    x = np.empty(64 * dim)
    while stack:
        clique = stack.pop()
        frontals, count = nodes[clique, FRONTALS], nodes[clique, MEMBERS]
        first, width = nodes[clique, MEMBERS_AT], count * dim + 1
        fresh = stirred = first >= fresh_from
        for at in range(np.uintp(first + frontals), np.uintp(first + count)):
            stirred |= slots[np.uintp(members[at])] > 0
        if not stirred:
            continue
        if width > len(x):
            x = np.empty(2 * width)
        for m in range(frontals, count):
            known = np.uintp(members[np.uintp(first + m)])
            for i in range(dim):
                x[np.uintp(m * dim + i)] = step[known, i]
        for row in range(frontals * dim - 3, -1, -3):
            solve_three_rows(values, nodes[clique, VALUES_AT] + row * width, width, row, x)
        for m in range(frontals):
            frame, change = members[first + m], 0.0
            for i in range(dim):
                change += tree.stiffness[frame, i] * (x[m * dim + i] - step[frame, i]) ** 2
            if fresh or not change <= slack:
                for i in range(dim):
                    step[frame, i] = x[m * dim + i]
                slots[frame] = 1
                changed.append(frame)
        child = nodes[clique, CHILD]
        while child >= 0:
            stack.append(child)
            child = nodes[child, SIBLING]
    for frame in changed:
        slots[frame] = -1
    return np.array(changed)


@kernel
def whitened_pairs(tree: Tree, pairs: Ints, jacobians: Floats, sums: Ints) -> Floats:
    """Y = U⁻ᵀGᵀ, where G maps steps to the `sums` ξ of the pairs' terms. Then cov ξ = YᵀY.

    Y is zero outside the cliques above the pairs, so it has rows only for those.
    """
    nodes, members, slots = tree.nodes, tree.members, tree.slots
    dim = tree.step.shape[1]
    cliques, rows, widest = [0][:0], 0, 0
    for frame in pairs.ravel():
        clique = nodes[frame, CLIQUE]
        while clique >= 0 and slots[clique] < 0:
            cliques.append(clique)
            for m in range(nodes[clique, FRONTALS]):
                slots[members[nodes[clique, MEMBERS_AT] + m]] = rows
                rows += dim
            widest = max(widest, nodes[clique, MEMBERS])
            clique = nodes[clique, PARENT]

    columns = (sums[-1] + 1) * dim
    y = np.zeros((rows, columns))
    for p in range(len(pairs)):
        for side in range(2):
            slot = slots[pairs[p, side]]
            for i in range(dim if slot >= 0 else 0):
                for j in range(dim):
                    y[slot + j, sums[p] * dim + i] += jacobians[p, i, side * dim + j]

    flat, x, sizes = y.ravel(), np.empty(widest * dim * columns), np.empty(4, np.int32)
    size = dim * columns
    for k in np.argsort(np.array([nodes[clique, MEMBERS_AT] for clique in cliques])):
        clique = cliques[k]
        frontals, count = nodes[clique, FRONTALS], nodes[clique, MEMBERS]
        own = members[nodes[clique, MEMBERS_AT] :]
        for m in range(count):
            _copy(flat, slots[own[m]] * columns, x, m * size, size)
        at = nodes[clique, VALUES_AT]
        forward_step(tree.values, at, frontals * dim, count * dim + 1, x, columns, sizes)
        for m in range(count):
            _copy(x, m * size, flat, slots[own[m]] * columns, size)
    for clique in cliques:
        for m in range(nodes[clique, FRONTALS]):
            slots[members[nodes[clique, MEMBERS_AT] + m]] = -1
    return y


@kernel
def _copy(source: Floats, start: int, target: Floats, at: int, count: int) -> None:
    for k in range(np.uintp(count)):
        target[np.uintp(at) + k] = source[np.uintp(start) + k]
