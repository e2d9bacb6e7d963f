"""Weighted samples of a product of independent choices, which stay few however long it gets.

Keeping the heaviest combinations would not do: after 40 choices at 0.4 : 0.6 they are the ones that
nearly always take the second, and together they hold next to none of the weight.
"""

import numpy as np

from measync_ros.arrays import Bools, Floats, Ints
from measync_ros.compiled import kernel

_GOLDEN = (5**0.5 - 1) / 2


@kernel
def resample(weights: Floats, kept: Bools, most: int, seed: int) -> tuple[Ints, Floats]:
    """At most `most` of the `(parents, options)`, as flat indices, and their unbiased weights.

    This is Fearnhead and Clifford's optimal resampling. Those above a threshold, and those `kept`,
    survive with their own weight. The others are drawn once at most, and then weigh the threshold.
    Parents are drawn systematically, so that few lineages die, and their options as a Latin
    hypercube. Poses play no part, so a small change of the map keeps the same samples.
    """
    flat, width = weights.ravel(), weights.shape[1]
    threshold = _threshold(flat, kept, most)
    np.random.seed(seed)
    strata, due = np.random.permutation(len(weights)), np.random.random() * threshold
    rows, shares = [0][:0], [0.0][:0]
    for parent in range(len(weights)):
        first, light = parent * width, 0.0
        for row in range(first, first + width):
            if kept[row] or flat[row] > threshold:
                rows.append(row)
                shares.append(flat[row])
            else:
                light += flat[row]
        draws = 0
        while due < light:
            draws, due = draws + 1, due + threshold
        due -= light
        at, start = 0, (strata[parent] + np.random.random()) / len(weights)
        reached = 0.0
        for row in range(first, first + width):
            reached += 0.0 if kept[row] or flat[row] > threshold else flat[row]
            while at < draws and (at + start) * light < reached * draws:
                rows.append(row)
                shares.append(threshold)
                at += 1
    return np.array(rows[:most]), np.array(shares[:most])


@kernel
def _threshold(weights: Floats, kept: Bools, most: int) -> float:
    """The c with Σ min(w / c, 1) = `most`, or 0 if there is room for all."""
    threshold, before = np.inf, -1
    while True:
        heavy, light, mass = 0, 0, 0.0
        for row, weight in enumerate(weights):
            if kept[row] or weight > threshold:
                heavy += 1
            elif weight > 0:
                light, mass = light + 1, mass + weight
        if heavy + light <= most:
            return 0.0
        if heavy <= before or heavy >= most:
            return threshold
        threshold, before = mass / (most - heavy), heavy


@kernel
def combinations(offsets: Ints, odds: Floats, exact: int, most: int) -> tuple[Ints, Floats, Floats]:
    """Up to `most` ways to pick an option of each choice, among them the `exact` likeliest.

    Choice k has the probabilities `odds[offsets[k]:offsets[k + 1]]`. Returns the `(ways, choices)`
    picks, the weight that each way stands for, and the logarithm of its own probability.
    """
    weights, logs, leading = np.ones(1), np.zeros(1), np.ones(1, np.bool_)
    history = [np.zeros(0, np.int64)][:0]
    for k in range(len(offsets) - 1):
        width = offsets[k + 1] - offsets[k]
        table, sums = np.empty((len(weights), width)), np.empty(len(weights) * width)
        for option in range(width):
            log = np.log(odds[offsets[k] + option])
            for parent in range(len(weights)):
                table[parent, option] = weights[parent] * odds[offsets[k] + option]
                sums[parent * width + option] = logs[parent] + log
        heirs = np.array([row for row in range(len(sums)) if leading[row // width]])
        kept = np.zeros(len(sums), np.bool_)
        for rank in np.argsort(-sums[heirs], kind="mergesort")[:exact]:
            kept[heirs[rank]] = True
        rows, weights = resample(table, kept, most, k)
        logs, leading = sums[rows], kept[rows]
        history.append(rows)
    picks, lines = np.empty((len(weights), len(history)), np.int64), np.arange(len(weights))
    for k in range(len(history) - 1, -1, -1):
        rows, width = history[k], offsets[k + 1] - offsets[k]
        for way in range(len(lines)):
            lines[way], picks[way, k] = divmod(rows[lines[way]], width)
    return picks, weights, logs


@kernel
def representatives(points: Floats, ranks: Floats, tolerance: float) -> Ints:
    """For each point, itself or one of higher rank that is within `tolerance` in every column."""
    mix, keys = np.arange(1, points.shape[1] + 1) * _GOLDEN % 1, np.zeros(len(points))
    for i in range(len(points)):
        for column in range(len(mix)):
            keys[i] += mix[column] * points[i, column]
    order, reach = np.argsort(keys, kind="mergesort"), tolerance * mix.sum()
    positions, found = np.empty(len(points), np.int64), np.full(len(points), -1)
    for at, i in enumerate(order):
        positions[i] = at
    for i in np.argsort(-ranks, kind="mergesort"):
        if found[i] >= 0:
            continue
        for at, step in ((positions[i], 1), (positions[i] - 1, -1)):  # only near keys can be near
            while 0 <= at < len(order) and abs(keys[order[at]] - keys[i]) <= reach:
                if found[order[at]] < 0 and _within(points[i], points[order[at]], tolerance):
                    found[order[at]] = i
                at += step
    return found


@kernel
def _within(a: Floats, b: Floats, tolerance: float) -> bool:
    column = 0
    while column < len(a) and abs(a[column] - b[column]) <= tolerance:
        column += 1
    return column == len(a)
