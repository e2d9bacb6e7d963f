"""The likeliest particle as some of its alternatives would have it. It is only for reading."""

import copy
from collections.abc import Mapping, Sequence

import numpy as np

from measync_ros.arrays import Ints, distinct
from measync_ros.graph import forest
from measync_ros.graph.terms import NONE, edges_at
from measync_ros.lie.kernels import relative
from measync_ros.solver.geometry import linearise
from measync_ros.solver.posterior.hypotheses.alternatives import Alternative
from measync_ros.solver.posterior.smoother.particle import Particle

_BENT = 1e-3  # m or rad between an edge's ends. Less hardly changes its Jacobians.
_DROPPED = 1e-4  # the gain of an edge that is let go, so that what it alone held stays defined


def conditioned(base: Particle, given: Sequence[Alternative]) -> Particle:
    """With their poses, and with the open bridges closed that they choose or tie with a loop."""
    if not given:
        return base
    variant, size = copy.copy(base), base.model.group.size
    labels = variant.forest = copy.deepcopy(base.forest)
    for one in given:
        frames = one.frames[: one.count]
        before = variant.poses(frames)
        step = relative(labels.poses[frames], before)
        labels.poses[frames] = before @ one.offsets_of(frames, size) @ np.linalg.inv(step)
        labels.outers[list(one.proposal.changes)] = -1
        for row in (row for row in one.proposal.changes.values() if row != NONE):
            if base.joined(np.array([row]))[0]:
                labels.outers[
                    forest.route(base.terms, base.forest, *base.terms.ends[row])[:, 0]
                ] = -1
    anchors = distinct(base.forest.anchors[: base.frame_count].copy())
    forest.relabel(base.terms._replace(free=base.terms.free.copy()), labels, anchors)
    return variant


def bent_edges(base: Particle, alternative: Alternative) -> Ints:
    """The edges whose Jacobians it changes: all others it moves rigidly, if at all."""
    terms, size = base.terms, base.model.group.size
    edges = distinct(edges_at(terms, alternative.frames[: alternative.count]))
    ends = terms.ends[terms.choices[edges]].T
    steps = relative(*base.forest.poses.take(ends, 0))
    near, far = alternative.offsets_of(ends, size)
    bent = np.abs(steps @ far - near @ steps).max((1, 2), initial=0.0) > _BENT
    return np.append(edges[bent], list(alternative.proposal.changes)).astype(np.int64)


def refactored(base: Particle, bent: Mapping[Alternative, Ints], frames: Ints) -> Particle:
    """With those alternatives' choices, and their `bent_edges` linearised at their poses.

    It is good for covariances among `frames`, and is void once another fork changes.
    """
    if not bent:
        return base
    fork, model = base.fork(), base.model
    terms, size = fork.terms, model.group.size
    changes = [pair for one in bent for pair in one.proposal.changes.items()]
    changed, rows = np.array(changes, np.int64).reshape(-1, 2).T
    touched = terms.ends[terms.choices[changed][terms.choices[changed] != NONE]].ravel()
    terms.choices[changed[rows != NONE]] = rows[rows != NONE]
    fork.unweigh(changed)
    fork.gains[changed[rows == NONE]] = _DROPPED

    edges = distinct(np.concatenate(list(bent.values())))
    edges = edges[terms.choices[edges] != NONE]
    ends = terms.ends[terms.choices[edges]]
    poses = base.poses(ends)
    for one in bent:
        poses = poses @ one.offsets_of(ends, size)
        fork.forest.poses[frames] = fork.forest.poses[frames] @ one.offsets_of(frames, size)
    fresh = fork.compute(linearise, poses, *model.measurements(terms.choices[edges]))
    terms.jacobians[edges] = fresh * fork.gains[edges, :, None]
    fork.factor.update(terms, distinct(np.append(touched, ends)), touched[:0], np.inf)
    return fork
