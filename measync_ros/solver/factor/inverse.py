"""The covariances of all of the graph's own pairs at once, by Takahashi's selected inversion."""

import numpy as np

from measync_ros.arrays import Floats, Ints
from measync_ros.compiled import kernel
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


def pair_covariances(tree: Tree, pairs: Ints) -> Floats:
    """(pairs, 2·dim, 2·dim): of the steps of both ends. NaN unless one clique holds them both.

    It costs about two factorisations, however many pairs there are.
    """
    nodes, dim = tree.nodes, tree.step.shape[1]
    cliques = nodes[pairs, CLIQUE]  # an anchor has none
    ages = np.where(cliques < 0, np.inf, nodes[cliques, MEMBERS_AT])
    homes = cliques[np.arange(len(pairs)), ages.argmin(1)]  # where the first end is eliminated
    order = np.argsort(homes)
    starts = np.searchsorted(homes[order], np.arange(len(nodes) + 1))
    roots = np.flatnonzero((nodes[:, CLIQUE] == np.arange(len(nodes))) & (nodes[:, PARENT] < 0))
    found = np.zeros((len(pairs), 2 * dim, 2 * dim))
    _descend(tree, roots, np.ascontiguousarray(pairs), order, starts, found)
    return found


@kernel
def _descend(
    tree: Tree, roots: Ints, pairs: Ints, order: Ints, starts: Ints, found: Floats
) -> None:
    """Each clique hands its children the covariances of their separators."""
    nodes, dim = tree.nodes, tree.step.shape[1]
    places = np.full(len(nodes), -1)
    stack = [(root, np.empty((0, 0))) for root in roots]
    while stack:
        clique, separator = stack.pop()
        members = tree.members[nodes[clique, MEMBERS_AT] :][: nodes[clique, MEMBERS]]
        panel = tree.values[nodes[clique, VALUES_AT] :]
        whole = _widened(panel, nodes[clique, FRONTALS] * dim, separator)
        for m, frame in enumerate(members):
            places[frame] = m * dim
        for pair in order[starts[clique] : starts[clique + 1]]:
            _gather(whole, places, pairs[pair], found[pair])
            for frame in pairs[pair]:
                if places[frame] < 0 <= nodes[frame, CLIQUE]:
                    found[pair] = np.nan
        child = nodes[clique, CHILD]
        while child >= 0:
            own = tree.members[nodes[child, MEMBERS_AT] :][: nodes[child, MEMBERS]]
            shared = own[nodes[child, FRONTALS] :]
            block = np.empty((len(shared) * dim, len(shared) * dim))
            _gather(whole, places, shared, block)
            stack.append((child, block))
            child = nodes[child, SIBLING]
        for frame in members:
            places[frame] = -1


@kernel
def _widened(panel: Floats, own: int, separator: Floats) -> Floats:
    """A clique's covariance Σ, row by row from UΣ = U⁻ᵀ, whose upper triangle is a diagonal."""
    size = own + len(separator)
    whole = np.zeros((size, size))
    for i in range(len(separator)):
        for j in range(len(separator)):
            whole[own + i, own + j] = separator[i, j]
    for i in range(own - 1, -1, -1):
        row = panel[i * (size + 1) :]
        for j in range(i + 1, size):
            total = 0.0
            for k in range(np.uintp(i + 1), np.uintp(size)):
                total += row[k] * whole[j, k]
            whole[i, j] = whole[j, i] = -total / row[i]
        total = 0.0
        for k in range(i + 1, size):
            total += row[k] * whole[i, k]
        whole[i, i] = (1 / row[i] - total) / row[i]
    return whole


@kernel
def _gather(whole: Floats, places: Ints, frames: Ints, block: Floats) -> None:
    """Copy the rows and columns of those of `frames` that have a place."""
    dim = len(block) // len(frames)
    for a, first in enumerate(frames):
        for i in range(dim if places[first] >= 0 else 0):
            for b, second in enumerate(frames):
                for j in range(dim if places[second] >= 0 else 0):
                    block[a * dim + i, b * dim + j] = whole[places[first] + i, places[second] + j]
