"""The layout of the factor: a tree of cliques whose numbers live in two pools, oldest first."""

from typing import NamedTuple

from measync_ros.arrays import Floats, Ints

# Columns of `Tree.nodes`, which has a row per frame. A clique goes by its first frontal frame,
# and all columns but CLIQUE describe the clique of that name.
CLIQUE = 0  # the clique in which the frame is eliminated, or -1
PARENT, CHILD, SIBLING = 1, 2, 3  # or -1
FRONTALS, MEMBERS = 4, 5  # how many frames it eliminates; those and its separator
MEMBERS_AT = 6  # into `Tree.members`. It grows with time, so parents follow their children.
VALUES_AT = 7  # into `Tree.values`: rows of [U B d], then the Schur complement by blocks
NODE_COLUMNS = 8


class Tree(NamedTuple):
    """H = UᵀU and Uᵀd = −Jᵀr, by cliques."""

    nodes: Ints  # (frames, NODE_COLUMNS)
    members: Ints
    values: Floats
    step: Floats  # (frames, dim): δ = U⁻¹d
    stiffness: Floats  # (frames, dim): the diagonal of H
    log_pivots: Floats  # (frames,): they sum to log det H
    slots: Ints  # (frames,) of scratch, -1 between calls


class EliminationPlan(NamedTuple):
    """How the top of the tree is eliminated anew.

    Elements are the terms, then the orphaned subtrees, then the new cliques in order.
    """

    rows: Ints  # the terms' hypothesis rows
    orphans: Ints
    takers: Ints  # (elements,): the new clique that assembles the element, or -1 for a root
    frontals: Ints  # (cliques,)
    offsets: Ints  # (cliques + 1,), into `members`
    members: Ints
