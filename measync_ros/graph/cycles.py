"""Which combinations of hypotheses close a cycle, by a beam from each side to the middle."""

from typing import NamedTuple

import numpy as np

from measync_ros.arrays import Bools, Floats, Ints
from measync_ros.compiled import kernel
from measync_ros.lie.kernels import adjoint, error, inverse, multiply

BEAM = 512  # combinations kept on each side: 18 bits of ambiguity in all
# Halves this many total variances apart are not compared. Among many combinations, one that far
# off is no better than chance; a few are all compared, in case the covariances are understated.
_HOPELESS, _FEW = 20.0, 256


class CycleLegs(NamedTuple):
    """Legs that should compose to the identity, each with one or more options."""

    offsets: Ints  # (legs + 1,), into the options
    poses: Floats  # (options, size, size)
    covariances: Floats  # (options, dim, dim), on the right of the pose
    backward: Bools  # (options,): whether the cycle takes the pose's inverse
    log_priors: Floats  # (options,)


class Half(NamedTuple):
    """The heaviest combinations along half of a cycle."""

    poses: Floats
    covariances: Floats
    log_priors: Floats
    picks: Ints  # (combinations, legs with a choice): options


@kernel
def fits(
    cycle: CycleLegs, flat: Floats, complete: bool
) -> tuple[Ints, Floats, Floats, Floats, float]:
    """The combinations that come near to closing, against their propagated covariance S.

    Returns, for each: its options on the legs with a choice, in no set order; its log prior; the
    χ² of its gap; and ½ log det(I + flat S⁻¹), by which its peak exceeds a flat density with
    the variances `flat`. Last comes the prior weight that the beams covered.
    """
    legs, middle = len(cycle.offsets) - 1, _middle(cycle)
    left = _walk(cycle, np.arange(middle - 1, -1, -1), True)
    right = _walk(cycle, np.arange(middle, legs), False)
    dim, n = len(flat), cycle.poses.shape[1] - 1
    turns = 1 if n == 2 else 3
    spreads = _spreads(left, turns), _spreads(right, turns)
    pairs, chi2s, peaks = [(0, 0)][:0], [0.0][:0], [0.0][:0]
    gap, residual, joint = np.empty((n + 1, n + 1)), np.empty(dim), np.empty((dim, dim))
    few = len(left.poses) * len(right.poses) <= _FEW
    for a in range(len(left.poses)):
        back = inverse(left.poses[a])
        for b in range(len(right.poses)):
            shift = chord = 0.0
            for i in range(n):
                shift += (left.poses[a, i, n] - right.poses[b, i, n]) ** 2
                for j in range(n):
                    chord += 0.5 * (left.poses[a, i, j] - right.poses[b, i, j]) ** 2
            near = shift <= _HOPELESS * (spreads[0][a, 0] + spreads[1][b, 0])
            near &= chord <= _HOPELESS * (spreads[0][a, 1] + spreads[1][b, 1])
            if near or few or a + b == 0:
                multiply(back, right.poses[b], gap)
                error(gap, complete, residual)
                wide = _cholesky(left.covariances[a], right.covariances[b], flat, 1.0, joint)
                peaks.append(
                    wide - _cholesky(left.covariances[a], right.covariances[b], flat, 0.0, joint)
                )
                chi2s.append(_whitened_square(joint, residual))
                pairs.append((a, b))

    split = left.picks.shape[1]
    picks = np.empty((len(pairs), split + right.picks.shape[1]), np.int64)
    log_priors = np.empty(len(pairs))
    for k, (a, b) in enumerate(pairs):
        log_priors[k] = left.log_priors[a] + right.log_priors[b]
        for leg in range(picks.shape[1]):
            picks[k, leg] = left.picks[a, leg] if leg < split else right.picks[b, leg - split]
    covered = np.exp(left.log_priors).sum() * np.exp(right.log_priors).sum()
    return picks, log_priors, np.array(chi2s), np.array(peaks), covered


@kernel
def _middle(cycle: CycleLegs) -> int:
    """The first leg of the right half, such that both halves have as many combinations."""
    bits = np.log2(cycle.offsets[1:] - cycle.offsets[:-1])
    middle, left, total = 1, bits[0], bits.sum()
    while middle < len(bits) and 2 * left + bits[middle] < total:
        left += bits[middle]
        middle += 1
    return middle


@kernel
def _walk(cycle: CycleLegs, legs: Ints, against: bool) -> Half:
    """The beam takes each leg with a choice in one stride with the plain legs that follow it."""
    size, dim = cycle.poses.shape[1], cycle.covariances.shape[1]
    poses, covariances = np.eye(size).reshape(1, size, size), np.zeros((1, dim, dim))
    log_priors, picks, work = np.zeros(1), np.zeros((1, 0), np.int64), np.empty((dim, dim))
    counts, stop = cycle.offsets[1:] - cycle.offsets[:-1], 0
    while stop < len(legs):
        start, stop = stop, stop + 1
        while stop < len(legs) and counts[legs[stop]] == 1:
            stop += 1
        first, count = cycle.offsets[legs[start]], counts[legs[start]]
        strides, spreads, carries, priors = _strides(cycle, legs[start:stop], against)
        costs = np.empty(len(poses) * count)
        for k in range(len(costs)):
            costs[k] = -log_priors[k // count] - priors[k % count]
        kept = np.argsort(costs, kind="mergesort")[: max(BEAM, count)]
        new_poses = np.empty((len(kept), size, size))
        new_covariances = np.empty((len(kept), dim, dim))
        new_picks = np.empty((len(kept), picks.shape[1] + (count > 1)), np.int64)
        for k, combination in enumerate(kept):
            source, way = combination // count, combination % count
            multiply(poses[source], strides[way], new_poses[k])
            before = covariances[source]
            _propagate(before, spreads[way], False, carries[way], work, new_covariances[k])
            for leg in range(new_picks.shape[1]):
                new_picks[k, leg] = picks[source, leg] if leg < picks.shape[1] else first + way
        poses, covariances, log_priors, picks = new_poses, new_covariances, -costs[kept], new_picks
    return Half(poses, covariances, log_priors, picks)


@kernel
def _strides(cycle: CycleLegs, legs: Ints, against: bool) -> tuple[Floats, Floats, Floats, Floats]:
    """For each option of the first leg: pose, covariance, inverse adjoint and log prior of all."""
    size, dim = cycle.poses.shape[1], cycle.covariances.shape[1]
    count = cycle.offsets[legs[0] + 1] - cycle.offsets[legs[0]]
    poses, covariances = np.empty((count, size, size)), np.zeros((count, dim, dim))
    carries, log_priors, work = np.empty((count, dim, dim)), np.zeros(count), np.empty((dim, dim))
    for way in range(count):
        here, there = np.eye(size), np.empty((size, size))
        covariance, carry = covariances[way], carries[way]
        for leg in legs:
            option = cycle.offsets[leg] + (way if leg == legs[0] else 0)
            pose, back = cycle.poses[option], inverse(cycle.poses[option])
            flipped = cycle.backward[option] != against
            multiply(here, back if flipped else pose, there)
            here, there = there, here
            adjoint(pose if flipped else back, carry)
            _propagate(covariance, cycle.covariances[option], flipped, carry, work, covariance)
            log_priors[way] += cycle.log_priors[option]
        poses[way] = here
        adjoint(inverse(here), carry)
    return poses, covariances, carries, log_priors


@kernel
def _propagate(
    before: Floats, own: Floats, flipped: bool, carry: Floats, work: Floats, out: Floats
) -> None:
    """A P Aᵀ + C after a step forward; A (P + C) Aᵀ after one backward, which meets C first."""
    dim = len(out)
    for i in range(dim):
        for j in range(dim):
            out[i, j] = before[i, j] + (own[i, j] if flipped else 0.0)
    multiply(carry, out, work)
    for i in range(dim):
        for j in range(dim):
            total = 0.0 if flipped else own[i, j]
            for k in range(dim):
                total += work[i, k] * carry[j, k]
            out[i, j] = total


@kernel
def _spreads(half: Half, turns: int) -> Floats:
    """(combinations, 2): the total variance of translation, and of rotation."""
    spreads, dim = np.zeros((len(half.poses), 2)), half.covariances.shape[1]
    for k in range(len(spreads)):
        for i in range(dim):
            spreads[k, 1 if i >= dim - turns else 0] += half.covariances[k, i, i]
    return spreads


@kernel
def _cholesky(a: Floats, b: Floats, diagonal: Floats, gain: float, lower: Floats) -> float:
    """Factor a + b + gain·diag into `lower`, and return half its log determinant."""
    determinant = 1.0
    for i in range(len(lower)):
        for j in range(i + 1):
            total = a[i, j] + b[i, j] + (gain * diagonal[i] if i == j else 0.0)
            floor = 1e-14 * total
            for k in range(j):
                total -= lower[i, k] * lower[j, k]
            lower[i, j] = np.sqrt(max(total, floor)) if i == j else total / lower[j, j]
        determinant *= lower[i, i]
    return float(np.log(determinant))


@kernel
def _whitened_square(lower: Floats, vector: Floats) -> float:
    """|lower⁻¹ vector|², overwriting `vector`."""
    total = 0.0
    for i in range(len(vector)):
        for k in range(i):
            vector[i] -= lower[i, k] * vector[k]
        vector[i] /= lower[i, i]
        total += vector[i] ** 2
    return total
