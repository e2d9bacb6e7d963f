"""Products of clouds, merged and cut to the heaviest particles."""

import numpy as np

from measync_ros.arrays import Floats, Ints
from measync_ros.compiled import kernel
from measync_ros.lie.kernels import multiply
from measync_ros.solver.objective import Marginals


def certain(poses: Floats) -> Marginals:
    """Clouds of one particle each."""
    return Marginals(np.arange(len(poses) + 1), poses, np.ones(len(poses)), np.zeros(len(poses)))


def compose(left: Marginals, picks: Ints, right: Marginals, most: int, merge: float) -> Marginals:
    """Cloud `picks[k]` of `left` times cloud k of `right`, as independent measures.

    Particles nearer to a heavier one than `merge`, in m and rad, are counted with it.
    """
    offsets, poses, weights, kept = _compose(
        left.offsets,
        left.poses,
        left.weights,
        picks,
        right.offsets,
        right.poses,
        right.weights,
        most,
        merge,
    )
    kept *= (1 - left.pruned[picks]) * (1 - right.pruned)
    return Marginals(offsets, poses, weights, (1 - kept).clip(0))


@kernel
def _compose(
    left_offsets: Ints,
    left_poses: Floats,
    left_weights: Floats,
    picks: Ints,
    offsets: Ints,
    poses: Floats,
    weights: Floats,
    most: int,
    merge: float,
) -> tuple[Ints, Floats, Floats, Floats]:
    counts = (left_offsets[picks + 1] - left_offsets[picks]) * (offsets[1:] - offsets[:-1])
    room, size = np.minimum(counts, most).sum() + 1, poses.shape[1]
    bounds, kept = np.zeros(len(picks) + 1, np.int64), np.zeros(len(picks))
    products, shares = np.empty((room, size, size)), np.empty(room)
    for k, pick in enumerate(picks):
        width, first = offsets[k + 1] - offsets[k], bounds[k]
        if counts[k] == 1:
            multiply(left_poses[left_offsets[pick]], poses[offsets[k]], products[first])
            bounds[k + 1], shares[first], kept[k] = first + 1, 1.0, 1.0
            continue
        joint, end = np.empty(counts[k]), first
        for n in range(counts[k]):
            joint[n] = (
                -left_weights[left_offsets[pick] + n // width] * weights[offsets[k] + n % width]
            )
        for n in np.argsort(joint, kind="mergesort"):
            pose = products[end]
            multiply(
                left_poses[left_offsets[pick] + n // width], poses[offsets[k] + n % width], pose
            )
            at = first
            while at < end and not _within(products[at], pose, merge):
                at += 1
            if at < first + most and joint[n] < 0:
                shares[at] = (shares[at] if at < end else 0.0) - joint[n]
                end = max(end, at + 1)
                while at > first and shares[at] > shares[at - 1]:
                    _swap(products, shares, at - 1, at)
                    at -= 1
        bounds[k + 1], kept[k] = end, shares[first:end].sum() / -joint.sum()
        shares[first:end] /= shares[first:end].sum()
    return bounds, products[: bounds[-1]], shares[: bounds[-1]], kept


@kernel
def _within(a: Floats, b: Floats, tolerance: float) -> bool:
    n, shift, chord = len(a) - 1, 0.0, 0.0
    for i in range(n):
        shift += (a[i, n] - b[i, n]) ** 2
        for j in range(n):
            chord += 0.5 * (a[i, j] - b[i, j]) ** 2
    return max(shift, chord) <= tolerance**2


@kernel
def _swap(poses: Floats, weights: Floats, a: int, b: int) -> None:
    weights[a], weights[b] = weights[b], weights[a]
    for i in range(poses.shape[1]):
        for j in range(poses.shape[1]):
            poses[a, i, j], poses[b, i, j] = poses[b, i, j], poses[a, i, j]
