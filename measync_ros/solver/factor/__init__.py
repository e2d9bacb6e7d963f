"""The Gauss-Newton metric, as a sparse Cholesky factor that is kept up to date in part."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from measync_ros.arrays import Floats, Ints, with_room
from measync_ros.compiled import kernel
from measync_ros.graph.terms import Terms
from measync_ros.solver.factor.elimination import eliminate, planned_values, value_count
from measync_ros.solver.factor.planning import replan
from measync_ros.solver.factor.solves import back_substitute, whitened_pairs
from measync_ros.solver.factor.tree import (
    CLIQUE,
    FRONTALS,
    MEMBERS,
    MEMBERS_AT,
    NODE_COLUMNS,
    VALUES_AT,
    Tree,
)

# The pools are packed when they hold this many times what is live: a large one sooner, since
# there memory counts for more than time. They are reserved far larger, since pages that are never
# touched cost nothing and a move touches all anew.
_HEADROOM, _LARGE_HEADROOM, _RESERVE = 1.6, 1.1, 4
_LARGE = 2**22  # numbers
_LEAST_POOL = 2**18


class Factor:
    """A change refactors only the cliques that it touches and their ancestors."""

    def __init__(self, dim: int) -> None:
        self._block = (0,) * dim
        self._members_used = self._values_used = 0
        self._pack_at = 0
        self._borrowed = 0, 0  # how much of each pool was in use at the fork
        self.borrows = False  # whether the factor that it was forked from still needs the pools
        self.tree = Tree(
            nodes=np.zeros((0, NODE_COLUMNS), np.int64),
            members=np.empty(2**14, np.int64),
            values=np.empty(_LEAST_POOL),
            step=np.zeros((0, dim)),
            stiffness=np.zeros((0, dim)),
            log_pivots=np.zeros(0),
            slots=np.zeros(0, np.int64),
        )

    def reserve(self, frames: int) -> None:
        """Make room for that many frames."""
        tree = self.tree
        self.tree = tree._replace(
            nodes=with_room(tree.nodes, frames, -1),
            step=with_room(tree.step, frames),
            stiffness=with_room(tree.stiffness, frames),
            log_pivots=with_room(tree.log_pivots, frames),
            slots=with_room(tree.slots, frames, -1),
        )

    def update(self, terms: Terms, touched: Ints, recent: Ints, slack: float) -> Ints:
        """Refactor after the terms at `touched` changed; return the frames whose step moved.

        `recent` frames go to the root, where the next change is cheapest.
        """
        plan = replan(self.tree, terms, touched, recent)
        values = planned_values(plan, len(self._block))
        # The top of the tree was mostly stored last. Its room is still in the processor's cache.
        kept = self._borrowed if self.borrows else (0, 0)
        self._members_used, self._values_used = _live_ends(self.tree, self._members_used, *kept)
        self._make_room(len(plan.members), values)
        fresh_from = self._members_used
        eliminate(self.tree, terms, plan, fresh_from, self._values_used, self._block)
        self._members_used += len(plan.members)
        self._values_used += values
        cliques = plan.members[plan.offsets[:-1]]
        return back_substitute(self.tree, cliques, fresh_from, slack, self._block)

    def solve_all(self) -> Ints:
        """Leave no step lagging; return the frames that have one."""
        return back_substitute(self.tree, self._cliques(), 0, 0.0, self._block)

    def covariance(self, pairs: Ints, jacobians: Floats, sums: Ints) -> Floats:
        """(sums, dim, sums, dim): of [J_from J_to] δ over `pairs`, added up as `sums` says."""
        y = whitened_pairs(self.tree, pairs, jacobians, sums)
        return (y.T @ y).reshape((-1, len(self._block), sums[-1] + 1, len(self._block)))

    def fork(self, shares: bool = True) -> Factor:
        """A copy. One that `shares` the pools is void once this factor or another such changes."""
        fork, tree = copy.copy(self), self.tree
        fork.borrows, fork._borrowed = True, (self._members_used, self._values_used)
        fork.tree = tree._replace(
            nodes=tree.nodes.copy(),
            step=tree.step.copy(),
            stiffness=tree.stiffness.copy(),
            log_pivots=tree.log_pivots.copy(),
        )
        if not shares:
            fork._repack(0, 0)
        return fork

    def _cliques(self) -> Ints:
        return np.flatnonzero(self.tree.nodes[:, CLIQUE] == np.arange(len(self.tree.nodes)))

    def _make_room(self, members: int, values: int) -> None:
        wanted = self._members_used + members, self._values_used + values
        fits = wanted[0] <= len(self.tree.members) and wanted[1] <= len(self.tree.values)
        if not (fits and (self.borrows or wanted[1] <= self._pack_at)):
            self._repack(members, values)

    def _repack(self, members: int, values: int) -> None:
        """Pack the live cliques into pools of its own, with room for that much more."""
        tree, dim = self.tree, len(self._block)
        pools: list[NDArray[Any]] = [tree.members, tree.values]
        live = self._cliques()
        live = live[np.argsort(tree.nodes[live, MEMBERS_AT])]
        needs = np.add(_sizes(tree, live, dim), (members, values))
        for k, need in enumerate(needs.tolist()):
            if self.borrows or _LARGE_HEADROOM * need > len(pools[k]):
                pools[k] = np.empty(_RESERVE * need, pools[k].dtype)
        self._members_used, self._values_used = _pack(tree, live, pools[0], pools[1], dim)
        self.tree = tree._replace(members=pools[0], values=pools[1])
        limit = min(_HEADROOM * needs[1], _LARGE_HEADROOM * needs[1] + _LARGE)
        self._pack_at, self.borrows = max(int(limit), _LEAST_POOL), False


@kernel
def _live_ends(tree: Tree, used: int, least_members: int, least_values: int) -> tuple[int, int]:
    """Where the last live clique ends in each pool, but no sooner than the given places."""
    nodes = tree.nodes
    for at in range(used - 1, least_members - 1, -1):
        frame = tree.members[at]
        if nodes[frame, CLIQUE] == frame and nodes[frame, MEMBERS_AT] == at:
            count = value_count(nodes[frame, FRONTALS], nodes[frame, MEMBERS], tree.step.shape[1])
            return at + nodes[frame, MEMBERS], nodes[frame, VALUES_AT] + count
    return least_members, least_values


@kernel
def _sizes(tree: Tree, cliques: Ints, dim: int) -> tuple[int, int]:
    members = values = 0
    for clique in cliques:
        members += tree.nodes[clique, MEMBERS]
        values += value_count(tree.nodes[clique, FRONTALS], tree.nodes[clique, MEMBERS], dim)
    return members, values


@kernel
def _pack(tree: Tree, cliques: Ints, members: Ints, values: Floats, dim: int) -> tuple[int, int]:
    """Move the cliques, in storage order, to the start of pools that may be the tree's own."""
    members_at = values_at = 0
    for clique in cliques:
        node = tree.nodes[clique]
        count = value_count(node[FRONTALS], node[MEMBERS], dim)
        for k in range(node[MEMBERS]):
            members[members_at + k] = tree.members[node[MEMBERS_AT] + k]
        source, target = tree.values[node[VALUES_AT] :], values[values_at:]
        for k in range(count):
            target[k] = source[k]
        node[MEMBERS_AT], node[VALUES_AT] = members_at, values_at
        members_at, values_at = members_at + node[MEMBERS], values_at + count
    return members_at, values_at
