"""The Gauss-Newton metric, as a sparse Cholesky factor that is kept up to date in part."""

from __future__ import annotations

import copy

import numpy as np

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

# A pool is this many times its contents after packing: the rest absorbs updates until the next.
_HEADROOM = 1.6


class Factor:
    """A change refactors only the cliques that it touches and their ancestors."""

    def __init__(self, dim: int) -> None:
        self._block = (0,) * dim
        self._members_used = self._values_used = 0
        self._shares_pools = False
        self.tree = Tree(
            nodes=np.zeros((0, NODE_COLUMNS), np.int64),
            members=np.empty(2**14, np.int64),
            values=np.empty(2**18),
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
        self._make_room(len(plan.members), values)
        fresh_from = self._members_used
        eliminate(self.tree, terms, plan, fresh_from, self._values_used, self._block)
        self._members_used += len(plan.members)
        self._values_used += values
        cliques = plan.members[plan.offsets[:-1]]
        return back_substitute(self.tree, cliques, fresh_from, slack, self._block)

    def covariance(self, pairs: Ints, adjoints: Floats) -> Floats:
        """(pairs, dim, pairs, dim): the joint covariance of δ_to − Ad δ_from over `pairs`."""
        y = whitened_pairs(self.tree, pairs, adjoints)
        return (y.T @ y).reshape(adjoints.shape[:2] * 2)

    def fork(self) -> Factor:
        """A copy that shares the pools. Once this factor changes again, the fork is void."""
        self._make_room(len(self.tree.members) // 8, len(self.tree.values) // 8)
        fork, tree = copy.copy(self), self.tree
        fork._shares_pools = True
        fork.tree = tree._replace(
            nodes=tree.nodes.copy(),
            step=tree.step.copy(),
            stiffness=tree.stiffness.copy(),
            log_pivots=tree.log_pivots.copy(),
        )
        return fork

    def _make_room(self, members: int, values: int) -> None:
        tree, dim = self.tree, len(self._block)
        spare = len(tree.members) - self._members_used, len(tree.values) - self._values_used
        if members <= spare[0] and values <= spare[1]:
            return
        live = np.flatnonzero(tree.nodes[:, CLIQUE] == np.arange(len(tree.nodes)))
        live = live[np.argsort(tree.nodes[live, MEMBERS_AT])]
        pools = []
        for pool, needed in zip((tree.members, tree.values), _sizes(tree, live, dim), strict=True):
            wanted = int(_HEADROOM * (needed + (values if pools else members)))
            if wanted > len(pool):
                pool = np.empty(wanted * 5 // 4, pool.dtype)
            elif self._shares_pools:
                pool = np.empty_like(pool)
            pools.append(pool)
        self._members_used, self._values_used = _pack(tree, live, pools[0], pools[1], dim)
        self.tree = tree._replace(members=pools[0], values=pools[1])
        self._shares_pools = False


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
