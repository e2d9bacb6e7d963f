"""A block of pairwise measurements, as the population search takes it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from measync_ros.arrays import Floats, Ints


@dataclass(frozen=True)
class Block:
    """Frames count from 0 in the order of their ids. Each edge has a run of hypothesis rows.

    Every group is taken as a part of SE(3), so one search serves all.
    """

    frame_count: int
    edges: Ints  # (rows,): the row's edge, counting from 0
    ends: Ints  # (rows, 2)
    measured: Floats  # (rows, 7): x y z qx qy qz qw
    roots: Floats  # (rows, dim, 6): W, with WᵀW the stated information
    log_odds: Floats  # (rows,): the stated prior, against none of the edge's rows
    stakes: Floats  # (edges,): what breaking each costs, as a multiple of an ordinary edge

    @cached_property
    def firsts(self) -> Ints:
        """(edges,): the first row of each."""
        return np.flatnonzero(np.diff(self.edges, prepend=-1))

    @cached_property
    def spreads(self) -> Floats:
        """(rows, dim): the whitened variance of a false row, which could be any of the block's."""
        values = np.hstack((self.measured[:, :3], 2 * self.measured[:, 3:6]))
        return np.square(self.roots) @ (2 * np.square(values).mean(0))
