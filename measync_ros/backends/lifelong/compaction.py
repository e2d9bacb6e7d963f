"""Folding settled edges into a summary, and retiring the frames that others stand for."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from measync_ros.arrays import Bools, Floats, Ints
from measync_ros.backends.lifelong.marginals import Linearised, parts_of
from measync_ros.backends.lifelong.solved_graph import NEGLIGIBLE, SolvedGraph
from measync_ros.graph.checks import check
from measync_ros.graph.edges import WORLD, Kind
from measync_ros.graph.table import EdgeTable
from measync_ros.lie.matrices import inverse, pose_of, vector_of

NOTICEABLE = 0.05  # m or rad between two maps that differ to the eye

_YOUNG = 128  # the newest edges, which the solver may yet think better of
# A refused edge waits for this many later closures, since a robot that is lost has all refused;
# but for no more than so many edges.
_CONFIRMATIONS, _PATIENCE = 16, 2048
_UNLIKELY = 0.05  # a posterior that keeps no edge open, unless an alternative rests on it
_NEAR = 0.3  # m or rad from the sure map, within which a hypothesis offers no other map
_TURN = 1.0  # rad that count as much as `retirement_distance`
_AT_REST = 0.25  # of that distance: nearer frames add nothing, even on a first visit
_AWAY = 3.0  # of that distance, driven between two visits
# A compaction must save this share of the frames, or of the edges, to be worth solving anew.
_FRAME_GAIN, _EDGE_GAIN = 0.1, 0.3


@dataclass(frozen=True)
class Compaction:
    """What takes the place of the `folded` edges."""

    folded: Bools  # (edges,)
    summary: EdgeTable
    ties: EdgeTable  # from each retired frame's reference
    closed: int  # as in `Archive`


def compact(
    graph: SolvedGraph,
    kept: Bools,
    forgotten: Bools,
    closed: int,
    distance: float,
    optimum: Callable[[EdgeTable], Floats],
) -> Compaction | None:
    """None if too little would be gained.

    The edges `kept` stay as they are, and the frames `forgotten` go without a trace.
    `optimum` gives the least-squares poses of the graph's frames under sure edges.
    """
    given, count = graph.numbers >= 0, len(graph.frames)
    old = ~given | (~kept & (np.cumsum(given[::-1])[::-1] > _YOUNG))
    settled, weights = _sure(graph)
    settled = (settled & old) | ~given
    sure = np.flatnonzero(settled & ~graph.repeats)
    rows = graph.picks[sure]
    ends = graph.ends[rows]
    parts, named = parts_of(ends, count), np.isin(np.arange(count), ends)
    closures = ends[graph.edges.kinds[sure] != Kind.ODOMETRY.value]
    closed = int(graph.ranks[closures[graph.observers[closures]]].max(initial=closed))
    references = _references_for(graph, parts, named & graph.observers, closed, distance)

    placed = ~graph.any_row(~named[graph.ends[:, 0]] | ~named[graph.ends[:, 1]])
    false = old & placed & _false(graph)
    needless = len(ends) - len(np.unique(np.sort(ends), axis=0)) + false.sum()
    busy = np.isin(np.arange(count), graph.ends[~old[graph.owners]])
    if ((references >= 0) & ~busy).sum() < _FRAME_GAIN * count and needless < _EDGE_GAIN * len(old):
        return None

    information = graph.edges.information[rows] * weights[sure, None, None]
    poses = optimum(EdgeTable.sure(graph.frames[ends], graph.edges.poses[rows], information))
    folded = settled | false | (old & placed & graph.accepted & _idle(graph, parts, poses))
    busy = np.isin(np.arange(count), graph.ends[~folded[graph.owners]])
    gone = _sparing_two(((references >= 0) & ~busy) | (forgotten & named), parts)
    linear = Linearised(
        poses, graph.axes, ends, graph.information(rows) * weights[sure, None, None]
    )
    pairs, information = linear.without(np.flatnonzero(gone))
    retired = np.flatnonzero(gone & ~forgotten)
    retired = np.column_stack((references[retired], retired))
    summary = _table(graph, poses, pairs, information)
    return Compaction(folded & given, summary, _ties(graph, linear, retired), closed)


def _sure(graph: SolvedGraph) -> tuple[Bools, Floats]:
    """The edges whose hypotheses differ by no more than noise, and the weight of each."""
    rows, picks = np.arange(len(graph.owners)), graph.picks
    apart = graph.chi2(picks[graph.owners], graph.measured[rows])
    other = (apart > graph.robust_threshold) | (graph.ends != graph.ends[picks[graph.owners]]).any(
        1
    )
    plausible = graph.verdicts.posteriors > NEGLIGIBLE
    spread = np.bincount(graph.owners, graph.verdicts.posteriors * apart * ~other)
    weights = graph.weights / (1 + spread / max(1.0, graph.noise_scale))
    return graph.true & ~graph.any_row(other & plausible), weights


def _false(graph: SolvedGraph) -> Bools:
    """The refused edges that later ones have shown to be the odd ones out."""
    closures = graph.true & (graph.edges.kinds != Kind.ODOMETRY.value)
    later = np.cumsum(closures[::-1])[::-1]
    overtaken = (later >= _CONFIRMATIONS) | (np.arange(len(later))[::-1] >= _PATIENCE)
    return overtaken & ~graph.accepted & ~graph.any_row(graph.verdicts.posteriors > _UNLIKELY)


def _idle(graph: SolvedGraph, parts: Ints, poses: Floats) -> Bools:
    """The edges that give the map of the sure ones, at `poses`, however they are decided."""
    rows = np.arange(len(graph.owners))
    sure = inverse(graph.relative(rows, poses))
    bent = _size(sure @ graph.relative(rows, graph.poses)) > NOTICEABLE
    told = graph.edges.information.diagonal(axis1=1, axis2=2) > 0
    far = np.abs(vector_of(sure @ graph.measured) * told).max(1) > _NEAR
    joins = parts[graph.ends[:, 0]] != parts[graph.ends[:, 1]]
    return ~graph.any_row((joins | bent | far) & (graph.verdicts.posteriors > _UNLIKELY))


def _size(motions: Floats) -> Floats:
    return np.linalg.norm(vector_of(motions).reshape(-1, 2, 3), axis=2).max(1)


def _references_for(
    graph: SolvedGraph, parts: Ints, eligible: Bools, closed: int, distance: float
) -> Ints:
    """For each frame, an earlier one of its part that stands for it and stays, or −1.

    Until a cycle has closed behind it, a frame only seems to be at an earlier place.
    """
    references, frames = np.full(len(parts), -1), np.flatnonzero(eligible & (graph.frames != WORLD))
    if not len(frames):
        return references
    turns = graph.poses[frames, :3, :3].reshape(-1, 9) / (8**0.5 * np.sin(_TURN / 2))
    points = np.column_stack((graph.poses[frames, :3, 3] / distance, turns, 2 * parts[frames]))
    driven = np.linalg.norm(np.diff(points, axis=0, prepend=points[:1]), axis=1).cumsum()
    tree, gaps = KDTree(points), np.full(len(frames), np.inf)
    for k in range(len(frames)):
        if np.isinf(gaps[k]):
            near = np.array(tree.query_ball_point(points[k], 1.0))
            gap = np.linalg.norm(points[near] - points[k], axis=1)
            revisit = (driven[near] > driven[k] + _AWAY) & (graph.ranks[frames[near]] <= closed)
            taken = (near > k) & (gap < gaps[near]) & (revisit | (gap < _AT_REST))
            gaps[near[taken]], references[frames[near[taken]]] = gap[taken], frames[k]
    return references


def _sparing_two(gone: Bools, parts: Ints) -> Bools:
    """The solver knows a frame only by its edges, so no part may shrink to one."""
    lonely = np.bincount(parts, ~gone)[parts] < 2
    last = len(parts) - 1 - np.unique(np.where(gone, parts, -1)[::-1], return_index=True)[1]
    gone[last[lonely[last]]] = False
    return gone


def _ties(graph: SolvedGraph, linear: Linearised, pairs: Ints) -> EdgeTable:
    return _table(graph, graph.poses, pairs, linear.between(pairs))


def _table(graph: SolvedGraph, poses: Floats, pairs: Ints, information: Floats) -> EdgeTable:
    """Edges that hold exactly at `poses`."""
    if not len(pairs):
        return EdgeTable.joined([])
    full = np.zeros((len(pairs), 6, 6))
    full[np.ix_(range(len(pairs)), graph.axes, graph.axes)] = information
    relative = pose_of(inverse(poses[pairs[:, 0]]) @ poses[pairs[:, 1]])
    return check(EdgeTable.sure(graph.frames[pairs], relative, full)).table
