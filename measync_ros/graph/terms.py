"""The graph as one particle reads it, in the form that kernels take."""

from typing import NamedTuple

import numpy as np

from measync_ros.arrays import Bools, Floats, Ints
from measync_ros.compiled import kernel

NONE = -1
"""In place of a hypothesis row: none of the edge's hypotheses."""


class Terms(NamedTuple):
    """A least-squares problem with one term for each edge that has a chosen hypothesis."""

    heads: Ints  # (frames,): the frame's first link, or -1. Link 2·row + side is an end of a row.
    links: Ints  # (2·rows,): the next link of the same frame, or -1
    ends: Ints  # (rows, 2)
    owners: Ints  # (rows,): the row's edge
    choices: Ints  # (edges,): the chosen row, or NONE
    free: Bools  # (frames,): false for anchors
    jacobians: Floats  # (edges, dim, 2·dim + 1): whitened [J_from J_to r]


@kernel
def thread_links(heads: Ints, links: Ints, ends: Ints, rows: Ints) -> None:
    """Put both ends of each row on their frames' lists."""
    for row in rows:
        for side in range(2):
            links[2 * row + side] = heads[ends[row, side]]
            heads[ends[row, side]] = 2 * row + side


@kernel
def rows_of(offsets: Ints, edges: Ints) -> Ints:
    """All hypothesis rows of `edges`."""
    return np.array([row for edge in edges for row in range(offsets[edge], offsets[edge + 1])])


@kernel
def edges_at(terms: Terms, frames: Ints) -> Ints:
    """The edges whose chosen hypothesis ends at one of `frames`, with repeats."""
    edges = [0][:0]
    for frame in frames:
        link = terms.heads[frame]
        while link >= 0:
            if terms.choices[terms.owners[link >> 1]] == link >> 1:
                edges.append(terms.owners[link >> 1])
            link = terms.links[link]
    return np.array(edges)
