"""Products and mixtures of clouds, and the few particles that stand for many."""

from collections.abc import Sequence

import numpy as np

from measync_ros.arrays import Floats, Ints
from measync_ros.compiled import kernel
from measync_ros.graph.table import offsets_of
from measync_ros.lie.kernels import multiply
from measync_ros.solver.objective import Marginals
from measync_ros.solver.sampling import representatives, resample

_COINCIDENT = 1e-7  # m or rad. In a product only equal poses merge: a lever may part the others.
_LLOYD_ROUNDS = 3
_LEFT_OUT = 0.5  # of the belief's standard deviation: weight that is moved farther counts as pruned


def certain(poses: Floats) -> Marginals:
    """Clouds of one particle each."""
    return Marginals(np.arange(len(poses) + 1), poses, np.ones(len(poses)), np.zeros(len(poses)))


def compose(left: Marginals, picks: Ints, right: Marginals, most: int, seeds: Ints) -> Marginals:
    """Cloud `picks[k]` of `left` times cloud k of `right`, as independent measures.

    A product of more than `most` particles is sampled. Independent measures need different `seeds`.
    """
    starts, stops = left.offsets[picks], left.offsets[picks + 1]
    columns = left.poses, left.weights, right.offsets, right.poses, right.weights
    kept = (1 - left.pruned[picks]) * (1 - right.pruned)
    return Marginals(*_compose(starts, stops, *columns, most, seeds), 1 - kept)


def mixed(parts: Sequence[Marginals], shares: Floats) -> Marginals:
    """Each frame's clouds as one."""
    if len(parts) == 1:
        return parts[0]
    counts = np.array([np.diff(part.offsets) for part in parts])
    order = np.argsort(np.indices(counts.shape)[1].repeat(counts.ravel()), kind="stable")
    poses = np.concatenate([part.poses for part in parts])
    weights = np.concatenate([part.weights for part in parts]) * shares.repeat(counts.sum(1))
    pruned = shares @ [part.pruned for part in parts]
    return Marginals(offsets_of(counts.sum(0)), poses[order], weights[order], pruned)


def reduced(clouds: Marginals, most: int, tolerance: float) -> Marginals:
    """With at most `most` of its particles in each cloud, heaviest first. No weight is dropped.

    Particles within `tolerance`, in m and rad, are one. If too many are left, each gives its weight
    to the nearest of those that keep the cloud closest in transport distance.
    """
    offsets, rows, weights, far = _reduce(
        clouds.offsets, clouds.poses, clouds.weights, most, tolerance
    )
    return Marginals(offsets, clouds.poses[rows], weights, 1 - (1 - clouds.pruned) * (1 - far))


@kernel
def _compose(
    starts: Ints,
    stops: Ints,
    left_poses: Floats,
    left_weights: Floats,
    offsets: Ints,
    poses: Floats,
    weights: Floats,
    most: int,
    seeds: Ints,
) -> tuple[Ints, Floats, Floats]:
    room = np.minimum((stops - starts) * (offsets[1:] - offsets[:-1]), most).sum()
    bounds, size = np.zeros(len(starts) + 1, np.int64), poses.shape[1]
    products, shares, used = np.empty((room, size, size)), np.empty(room), 0
    for k, start in enumerate(starts):
        own, options = left_poses[start : stops[k]], poses[offsets[k] : offsets[k + 1]]
        width = len(options)
        joint, rows = np.empty(len(own) * width), np.arange(len(own) * width)
        for row in rows:
            joint[row] = left_weights[start + row // width] * weights[offsets[k] + row % width]
        if width > 1:
            if 1 < len(own) < most - 1:  # once they are sampled, merging gains nothing
                every = np.empty((len(joint), size, size))
                for row in rows:
                    multiply(own[row // width], options[row % width], every[row])
                joint = _merged(every, joint, _COINCIDENT)
            none = np.zeros(len(joint), np.bool_)
            rows, joint = resample(joint.reshape(-1, width), none, most, seeds[k])
        for row, weight in zip(rows, joint):  # noqa: B905
            multiply(own[row // width], options[row % width], products[used])
            shares[used], used = weight, used + 1
        bounds[k + 1] = used
    return bounds, products[:used], shares[:used]


@kernel
def _merged(poses: Floats, weights: Floats, tolerance: float) -> Floats:
    """The weights, with 0 for a particle that a heavier one nearby stands for."""
    merged = np.zeros(len(weights))
    for row, heir in enumerate(representatives(poses.reshape(len(poses), -1), weights, tolerance)):
        merged[heir] += weights[row]
    return merged


@kernel
def _reduce(
    offsets: Ints, poses: Floats, weights: Floats, most: int, tolerance: float
) -> tuple[Ints, Ints, Floats, Floats]:
    bounds, far = np.zeros(len(offsets), np.int64), np.zeros(len(offsets) - 1)
    rows, shares = [0][:0], [0.0][:0]
    for k in range(len(far)):
        start, stop = offsets[k], offsets[k + 1]
        if stop - start == 1:
            rows.append(start)
            shares.append(1.0)
        else:
            own = _merged(poses[start:stop], weights[start:stop], tolerance)
            own /= own.sum()
            alive = np.flatnonzero(own)
            own = own[alive]
            if len(own) > most:
                own, far[k] = _quantised(_embedded(poses[start:stop], alive), own, most)
            for rank in np.argsort(-own, kind="mergesort"):
                if own[rank] > 0:
                    rows.append(start + alive[rank])
                    shares.append(own[rank])
        bounds[k + 1] = len(rows)
    return bounds, np.array(rows), np.array(shares), far


@kernel
def _embedded(poses: Floats, rows: Ints) -> Floats:
    """(coordinates, rows): points whose small distances are in m and rad."""
    size = poses.shape[1]
    points = np.empty((size * (size - 1), len(rows)))
    for coordinate in range(len(points)):
        i, j = divmod(coordinate, size)
        for k, row in enumerate(rows):
            points[coordinate, k] = poses[row, i, j] * (1.0 if j == size - 1 else 0.5**0.5)
    return points


@kernel
def _quantised(points: Floats, weights: Floats, most: int) -> tuple[Floats, float]:
    """k-means, with each centre moved onto a point, since a mean of two modes is no mode.

    Returns the new weights, and how much weight has moved far.
    """
    count = len(weights)
    squares, nearest, cells = np.empty(count), np.full(count, np.inf), np.zeros(count, np.int64)
    _distances(points, _means(points, weights, cells, 1)[0], squares)
    variance, row = (weights * squares).sum(), weights.argmax()
    for cell in range(most):  # each starts where the most transport is left to save
        _claim(points, points[:, row].copy(), cell, squares, nearest, cells)
        row = (weights * weights * nearest).argmax()
    heirs = np.zeros(most, np.int64)
    for round_ in range(_LLOYD_ROUNDS + 1):
        means = _means(points, weights, cells, most)
        nearest[:] = np.inf
        for cell in range(most):
            if round_ == _LLOYD_ROUNDS:
                _distances(points, means[cell], squares)
                heirs[cell] = squares.argmin()
            centre = points[:, heirs[cell]].copy() if round_ == _LLOYD_ROUNDS else means[cell]
            _claim(points, centre, cell, squares, nearest, cells)
    shares, far = np.zeros(count), 0.0
    for k, weight in enumerate(weights):
        shares[heirs[cells[k]]] += weight
        far += weight * (nearest[k] > _LEFT_OUT**2 * variance)
    return shares, far


@kernel
def _means(points: Floats, weights: Floats, cells: Ints, count: int) -> Floats:
    means, totals = np.zeros((count, len(points))), np.full(count, 1e-300)
    for row, cell in enumerate(cells):
        totals[cell] += weights[row]
    for row, cell in enumerate(cells):
        share = weights[row] / totals[cell]
        for coordinate in range(len(points)):
            means[cell, coordinate] += share * points[coordinate, row]
    return means


@kernel
def _claim(
    points: Floats, centre: Floats, cell: int, squares: Floats, nearest: Floats, cells: Ints
) -> None:
    """Put the points in that cell that are nearer to its centre than to their own."""
    _distances(points, centre, squares)
    for row in range(len(cells)):
        if squares[row] < nearest[row]:
            nearest[row], cells[row] = squares[row], cell


@kernel
def _distances(points: Floats, centre: Floats, squares: Floats) -> None:
    squares[:] = 0.0
    for coordinate, value in enumerate(centre):
        for row in range(len(squares)):
            squares[row] += (points[coordinate, row] - value) ** 2
