"""Moves too small for the solver to refuse, found by data snooping (Baarda's test).

To the solver a sighting is true or could be anywhere, so it bends a loose path to a landmark that
is half a metre off, one sighting at a time. Here all sightings of a visit get one free offset.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from measync_ros.arrays import Bools, Floats, Ints
from measync_ros.backends.lifelong.marginals import Linearised
from measync_ros.backends.lifelong.solved_graph import SolvedGraph
from measync_ros.graph.edges import Kind
from measync_ros.graph.gating import gate
from measync_ros.lie.matrices import inverse, vector_of

QUORUM = 5  # frames that must agree on a new place
LEAST_MOVE = 0.1  # m; the robot's own pose is not known to less
GATE = gate(3)  # χ² of a position
_LENIENCE = 2.0  # times the learnt variance, which is itself an estimate
_LONGEST = 32  # sightings in one visit; a landmark that stays in view has several in a row
_NEARBY = 64  # steps on either side of a visit, at which the wheels may have slipped instead


@dataclass(frozen=True)
class Shift:
    """Sightings that put their landmark elsewhere."""

    edges: Ints
    point: Floats  # (3,), in the map
    covariance: Floats  # (3, 3)


def likeliest_shift(graph: SolvedGraph, sightings: Bools, due: Bools) -> Shift | None:
    """Among the visits that have an edge that is `due`, the one whose offset explains the most."""
    visits = [visit for visit in _visits(graph, sightings & graph.accepted) if due[visit].any()]
    if not visits:
        return None
    held = np.flatnonzero(graph.accepted & ~graph.repeats)
    rows, variance = graph.picks[held], _LENIENCE * graph.noise_scale
    information = graph.information(rows) * graph.weights[held, None, None] / variance
    misses = vector_of(inverse(graph.measured[rows]) @ graph.relative(rows, graph.poses))
    linear = Linearised(graph.poses, graph.axes, graph.ends[rows], information)
    offsets = linear.freeing(misses[:, graph.axes])

    def ranked(groups: list[Ints]) -> Iterator[tuple[float, Shift | None]]:
        """By the χ² that each saves, with its shift if that is beyond doubt."""
        shifts, covariances, gains = offsets([np.searchsorted(held, edges) for edges in groups])
        for k in np.argsort(-gains).tolist():
            yield gains[k], _shift(graph, groups[k], shifts[k], covariances[k])

    steps = held[(graph.edges.kinds[held] == Kind.ODOMETRY.value) & (graph.numbers[held] >= 0)]
    for visit in (whole.edges for _, whole in ranked(visits) if whole):
        cuts = range(1, len(visit))  # it may have moved while it was in view
        parts = [visit, *(visit[k:] for k in cuts), *(visit[:k] for k in cuts)]
        gain, shift = next(ranked(parts))
        first, last = np.searchsorted(steps, visit[[0, -1]])
        near = np.searchsorted(held, steps[max(first - _NEARBY, 0) : last + _NEARBY])
        if shift and gain > offsets(list(near[:, None]))[2].max(initial=0.0) + GATE:
            return shift
    return None


def _shift(graph: SolvedGraph, edges: Ints, offset: Floats, covariance: Floats) -> Shift | None:
    observers, instances = graph.ends[graph.picks[edges]].T
    pose = graph.poses[instances[0]]
    turn = pose[:3, :3] @ np.eye(6)[:3, graph.axes]
    move, spread = turn @ offset, turn @ covariance @ turn.T + np.eye(3) * LEAST_MOVE**2 / GATE
    sure = len(set(observers.tolist())) >= QUORUM and move @ np.linalg.solve(spread, move) > GATE
    return Shift(edges, pose[:3, 3] + move, spread) if sure else None


def _visits(graph: SolvedGraph, sightings: Bools) -> Iterator[Ints]:
    """Each instance's runs of sightings but the first. A short one goes on into the next."""
    edges = np.flatnonzero(sightings & ~graph.repeats)
    observers, instances = graph.ends[graph.picks[edges]].T
    for instance in np.unique(instances).tolist():
        own, ranks = edges[instances == instance], graph.ranks[observers[instances == instance]]
        runs = np.split(own, np.flatnonzero(np.abs(np.diff(ranks)) > QUORUM) + 1)
        runs = [part for run in runs for part in np.array_split(run, -(-len(run) // _LONGEST))]
        for first in range(not graph.summarised[instance], len(runs)):
            lengths = np.cumsum([len(run) for run in runs[first : first + QUORUM]])
            if lengths[-1] >= QUORUM:
                yield np.concatenate(runs[first : first + 1 + int((lengths >= QUORUM).argmax())])
