"""Pairwise registrations of views that have no odometry, as a matcher of scans or photos gives."""

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from measync_ros.arrays import Floats
from measync_ros.graph.edges import Kind
from measync_ros.lie.matrices import displacement, inverse, matrix_of, pose_of
from measync_ros.simulation.labelled import NONE, Labelled

_SIGMAS = np.array([0.035] * 3 + [0.02] * 3)  # m and rad


def registrations(
    count: int, seed: int = 0, degree: int = 15, wrong: float = 0.3
) -> tuple[Labelled, Floats]:
    """`degree` edges for each view, to views near it; and (count, 4, 4), the true poses.

    View k is frame 2k, and the views lie all over a floor in no order. A `wrong` share of the
    edges claims a random pose of about the same length.
    """
    rng = np.random.default_rng(seed)

    def scattered(size: int, low: float, high: Floats | float) -> Floats:
        turns = Rotation.from_quat(rng.normal(size=(size, 4))).as_quat()
        return np.hstack((rng.uniform(low, high, (size, 3)), turns))

    truth = matrix_of(scattered(count, 0, np.array([count**0.5, count**0.5, 1])))
    near = KDTree(truth[:, :3, 3]).query(truth[:, :3, 3], min(2 * degree + 1, count))[1][:, 1:]
    pairs = np.column_stack((np.arange(count).repeat(near.shape[1]), near.ravel()))
    pairs = np.unique(np.sort(pairs)[:, ::-1], axis=0)[:, ::-1]  # as each view arrives
    pairs = pairs[np.sort(rng.permutation(len(pairs))[: degree * count])]
    noise = displacement(rng.normal(0, _SIGMAS, (len(pairs), 6)))
    measured = pose_of(inverse(truth[pairs[:, 0]]) @ truth[pairs[:, 1]] @ noise)
    false = rng.random(len(pairs)) < wrong
    measured[false] = scattered(int(false.sum()), -2, 2)
    ends, weights = 2 * pairs[:, None], np.ones((len(pairs), 1))
    edges = Labelled.of(Kind.LOOP_CLOSURE, ends, measured[:, None], np.diag(_SIGMAS**-2), weights)
    return Labelled(edges.edges, np.where(false, NONE, 0)), truth
