"""GTSAM's batch methods for graphs with wrong edges. Each starts from dead reckoning.

The first three see only each edge's heaviest hypothesis, since they have no way to take more.
"""

import gtsam
import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from bench.factors import Factors
from bench.problems import errors, squared
from measync_ros import Kind, Solution
from measync_ros.graph.table import EdgeTable

_ROUNDS = 30
_NULL_WEIGHT, _NULL_INFORMATION = 0.01, 1e-11  # relative; as in Olson and Agarwal's own files


def cauchy(factors: Factors, width: float, everywhere: bool = False) -> Solution:
    """Levenberg-Marquardt with a Cauchy loss of `width` σ, by default not on sure odometry."""
    kernel = gtsam.noiseModel.mEstimator.Cauchy.Create(width)
    graph, start = _robust(factors, kernel, everywhere)
    return factors.solution(gtsam.LevenbergMarquardtOptimizer(graph, start).optimize())


def cauchy_from_nearest(table: EdgeTable) -> Solution:
    """A Cauchy loss of 1σ on pairwise registrations, from the tree of the nearest ids."""
    factors, tree, parts = Factors(table, "se3"), [], DisjointSet(table.ends.ravel().tolist())
    for row in np.argsort(np.ptp(table.ends, axis=1), kind="stable").tolist():
        tree += [row] * parts.merge(*factors.ends[row])
    graph = _robust(factors, gtsam.noiseModel.mEstimator.Cauchy.Create(1.0))[0]
    start = factors.dead_reckoning(np.array(tree))
    return factors.solution(gtsam.LevenbergMarquardtOptimizer(graph, start).optimize())


def dcs(factors: Factors) -> Solution:
    """Gauss-Newton with dynamic covariance scaling, at Agarwal et al.'s Φ = 1.

    It runs a fixed count of steps, since the first ones may well raise the cost.
    """
    graph, start = _robust(factors, gtsam.noiseModel.mEstimator.DCS.Create(1.0))
    optimizer = gtsam.GaussNewtonOptimizer(graph, start)
    for _ in range(_ROUNDS):
        optimizer.iterate()
    return factors.solution(optimizer.values())


def gnc(factors: Factors) -> Solution:
    """Graduated non-convexity with a truncated loss, told that sure odometry is right."""
    rows = factors.heaviest()
    params = gtsam.GncLMParams(gtsam.LevenbergMarquardtParams())
    params.setLossType(gtsam.GncLossType.TLS)
    params.setKnownInliers([*np.flatnonzero(_sure(factors)).tolist(), len(rows)])
    graph = factors.graph(map(factors.between, rows))
    optimizer = gtsam.GncLMOptimizer(graph, factors.dead_reckoning(rows), params)
    return factors.solution(optimizer.optimize())


def max_mixture(factors: Factors) -> Solution:
    """Take each edge's likeliest hypothesis, optimise, and repeat until none changes.

    A loop closure with one hypothesis also gets a wide null component.
    """
    table, rows = factors.table, factors.heaviest()
    values, dimension = factors.dead_reckoning(rows), factors.information.shape[1]
    height = np.log(table.weights + 1e-300) + np.linalg.slogdet(factors.information)[1] / 2
    null_cost = -np.log(_NULL_WEIGHT) - dimension / 2 * np.log(_NULL_INFORMATION)
    nullable = (table.kinds != Kind.ODOMETRY) & (np.diff(table.offsets) == 1)
    chosen = None
    for _ in range(_ROUNDS):
        costs = squared(errors(table, factors.solution(values)), table.information) / 2
        rows = np.lexsort((costs - height, table.owners()))[table.offsets[:-1]]
        rows = rows[~(nullable & (costs[rows] > null_cost))]
        if np.array_equal(rows, chosen):
            break
        chosen, graph = rows, factors.graph(map(factors.between, rows))
        values = gtsam.LevenbergMarquardtOptimizer(graph, values).optimize()
    return factors.solution(values)


def _sure(factors: Factors) -> np.ndarray:
    return (factors.table.kinds == Kind.ODOMETRY) & (np.diff(factors.table.offsets) == 1)


def _robust(
    factors: Factors, kernel: object, everywhere: bool = False
) -> tuple[gtsam.NonlinearFactorGraph, gtsam.Values]:
    rows = factors.heaviest()
    kernels = [None if sure and not everywhere else kernel for sure in _sure(factors)]
    return factors.graph(map(factors.between, rows, kernels)), factors.dead_reckoning(rows)
