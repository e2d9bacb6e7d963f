"""Multifrontal Cholesky of the planned cliques.

A front is the upper triangle of a row-major square, then padding, then the right-hand side.
`block` is a tuple of length `dim`: it makes that a constant to the compiler.
"""

import numpy as np

from measync_ros.arrays import Floats, Ints
from measync_ros.compiled import kernel
from measync_ros.graph.terms import Terms
from measync_ros.solver.factor.dense import clear, factorise, padded
from measync_ros.solver.factor.tree import (
    CHILD,
    CLIQUE,
    FRONTALS,
    MEMBERS,
    MEMBERS_AT,
    PARENT,
    SIBLING,
    VALUES_AT,
    EliminationPlan,
    Tree,
)

Block = tuple[int, ...]

# Of a frame's stiffness. A smaller pivot is rounding: that direction is unconstrained.
_PIVOT_FLOOR = 1e-13


@kernel
def value_count(frontals: int, members: int, dim: int) -> int:
    """How many numbers a clique stores."""
    separator = members - frontals
    panel = frontals * dim * (members * dim + 1)
    return panel + separator * dim + separator * (separator + 1) // 2 * dim * dim


@kernel
def planned_values(plan: EliminationPlan, dim: int) -> int:
    """How many numbers the planned cliques will store."""
    total = 0
    for k in range(len(plan.frontals)):
        total += value_count(plan.frontals[k], plan.offsets[k + 1] - plan.offsets[k], dim)
    return total


@kernel
def eliminate(
    tree: Tree, terms: Terms, plan: EliminationPlan, members_at: int, values_at: int, block: Block
) -> None:
    """Append the planned cliques to the pools, at the given positions, and link them in."""
    nodes, slots, dim = tree.nodes, tree.slots, len(block)
    cliques, widest = _link(tree, plan, members_at, values_at, dim)
    first_term, next_term = np.full(len(cliques), -1), np.empty(len(plan.rows), np.int64)
    for term in range(len(plan.rows)):
        next_term[term], first_term[plan.takers[term]] = first_term[plan.takers[term]], term
    front, floors = np.empty(padded(widest * dim) ** 2), np.empty(widest * dim)
    places = np.empty(widest, np.int64)

    for k, clique in enumerate(cliques):
        frontals, count = nodes[clique, FRONTALS], nodes[clique, MEMBERS]
        members = plan.members[plan.offsets[k] : plan.offsets[k + 1]]
        width = padded(count * dim)
        for m in range(count):
            slots[members[m]] = m * dim
        clear(front, width, count * dim)
        term = first_term[k]
        while term >= 0:
            _add_term(front, width, terms, plan.rows[term], slots, block)
            term = next_term[term]
        child = nodes[clique, CHILD]
        while child >= 0:
            _add_child(front, width, tree, child, places, block)
            child = nodes[child, SIBLING]

        for row in range(frontals * dim):
            floors[row] = _PIVOT_FLOOR * tree.stiffness[members[row // dim], row % dim] + 1e-200
        factorise(front, width, count * dim, frontals * dim, floors)
        _store(front, frontals, count, tree.values[nodes[clique, VALUES_AT] :], block)
        for m in range(frontals):
            pivots = 1.0
            for row in range(m * dim, (m + 1) * dim):
                pivots *= front[row * width + row]
            tree.log_pivots[members[m]] = 2 * np.log(pivots)
        for m in range(count):
            slots[members[m]] = -1


@kernel
def _link(
    tree: Tree, plan: EliminationPlan, members_at: int, values_at: int, dim: int
) -> tuple[Ints, int]:
    nodes = tree.nodes
    cliques, widest = np.empty(len(plan.frontals), np.int64), 0
    for at, frame in enumerate(plan.members):
        tree.members[members_at + at] = frame
    for k in range(len(cliques)):
        start, count = plan.offsets[k], plan.offsets[k + 1] - plan.offsets[k]
        clique = cliques[k] = plan.members[start]
        for m in range(plan.frontals[k]):
            nodes[plan.members[start + m], CLIQUE] = clique
        nodes[clique, PARENT] = nodes[clique, CHILD] = nodes[clique, SIBLING] = -1
        nodes[clique, FRONTALS], nodes[clique, MEMBERS] = plan.frontals[k], count
        nodes[clique, MEMBERS_AT], nodes[clique, VALUES_AT] = members_at + start, values_at
        values_at += value_count(plan.frontals[k], count, dim)
        widest = max(widest, count)
    for k in range(len(plan.orphans) + len(cliques)):
        taker = plan.takers[len(plan.rows) + k]
        if taker >= 0:
            child = plan.orphans[k] if k < len(plan.orphans) else cliques[k - len(plan.orphans)]
            parent = nodes[child, PARENT] = cliques[taker]
            nodes[child, SIBLING], nodes[parent, CHILD] = nodes[parent, CHILD], child
    return cliques, widest


@kernel
def _add_term(front: Floats, width: int, terms: Terms, row: int, slots: Ints, block: Block) -> None:
    dim, jacobians, edge = len(block), terms.jacobians, terms.owners[row]
    for a in range(2):
        top = slots[terms.ends[row, a]]
        if top < 0:
            continue
        for i in range(dim):
            for k in range(dim):
                pull = jacobians[edge, k, a * dim + i] * jacobians[edge, k, 2 * dim]
                front[(top + i + 1) * width - 1] -= pull
        for b in range(2):
            left = slots[terms.ends[row, b]]
            if left < top:
                continue
            for i in range(dim):
                for j in range(dim):
                    total = 0.0
                    for k in range(dim):
                        total += jacobians[edge, k, a * dim + i] * jacobians[edge, k, b * dim + j]
                    front[(top + i) * width + left + j] += total


@kernel
def _add_child(
    front: Floats, width: int, tree: Tree, child: int, places: Ints, block: Block
) -> None:
    dim, nodes, values = len(block), tree.nodes, tree.values
    frontals, count = nodes[child, FRONTALS], nodes[child, MEMBERS]
    separator = count - frontals
    at = nodes[child, VALUES_AT] + frontals * dim * (count * dim + 1)
    for m in range(separator):
        places[m] = tree.slots[tree.members[nodes[child, MEMBERS_AT] + frontals + m]]
    for a in range(separator):
        top = places[a]
        for i in range(dim):
            front[np.uintp((top + i + 1) * width - 1)] += values[np.uintp(at + i)]
        at += dim
        for b in range(a, separator):
            left = places[b]
            if top <= left:
                for i in range(dim):
                    for j in range(dim):
                        value = values[np.uintp(at + i * dim + j)]
                        front[np.uintp((top + i) * width + left + j)] += value
            else:
                for j in range(dim):
                    for i in range(dim):
                        value = values[np.uintp(at + i * dim + j)]
                        front[np.uintp((left + j) * width + top + i)] += value
            at += dim * dim


@kernel
def _store(front: Floats, frontals: int, count: int, values: Floats, block: Block) -> None:
    dim = len(block)
    size, width, at = count * dim, padded(count * dim), 0
    for row in range(frontals * dim):
        for k in range(np.uintp(row), np.uintp(size)):
            values[np.uintp(at) + k] = front[np.uintp(row * width) + k]
        values[at + size] = front[(row + 1) * width - 1]
        at += size + 1
    for a in range(frontals, count):
        for i in range(dim):
            values[np.uintp(at + i)] = front[np.uintp((a * dim + i + 1) * width - 1)]
        at += dim
        for b in range(a, count):
            for i in range(dim):
                for j in range(dim):
                    value = front[np.uintp((a * dim + i) * width + b * dim + j)]
                    values[np.uintp(at + i * dim + j)] = value
            at += dim * dim
