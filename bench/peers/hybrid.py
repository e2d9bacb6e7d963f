"""GTSAM's HybridSmoother, with the settings of its example HybridCity10000.py."""

import math
from collections.abc import Iterator

import gtsam

from bench.factors import Factors
from bench.harness import Unfinished
from measync_ros import Kind, Solution

_MARGINAL_THRESHOLD = 0.9999
_LEAVES = 10
_CLOSURES_AN_UPDATE = 3  # loop closures or ambiguous edges
_UPDATES_A_RELINEARISATION = 10
_OPEN_LOOP_SIGMA = 10.0


def hybrid_smoother(factors: Factors) -> Solution:
    """In a graph with no ambiguous edge, every loop closure may be open instead."""
    table, heaviest = factors.table, factors.heaviest()
    doubt_loops = len(table) == len(table.weights)
    smoother = gtsam.HybridSmoother(_MARGINAL_THRESHOLD)
    pending, values = gtsam.HybridNonlinearFactorGraph(), gtsam.Values()
    pending.push_back(factors.prior())
    values.insert(factors.origin, factors.identity)
    closures = 0
    for edge in _connected_order(factors):
        row = int(heaviest[edge])
        rows = range(table.offsets[edge], table.offsets[edge + 1])
        loop = table.kinds[edge] != Kind.ODOMETRY
        if any(factors.ends[other] != factors.ends[row] for other in rows):
            raise Unfinished("cannot take differing endpoints")
        old, new = sorted(factors.ends[row], key=lambda frame: not values.exists(frame))
        if not values.exists(new):
            values.insert(*factors.across(row, old, factors.pose_in(values, old)))
        pending.push_back(_factor(factors, edge, rows, loop and doubt_loops))
        if not loop and len(rows) == 1:
            continue
        closures += 1
        if closures % _CLOSURES_AN_UPDATE == 0:
            smoother.update(pending, values, _LEAVES)
            pending.resize(0)
        if closures % (_CLOSURES_AN_UPDATE * _UPDATES_A_RELINEARISATION) == 0:
            smoother.relinearize()
            values = smoother.linearizationPoint()
    if pending.size():
        smoother.update(pending, values, _LEAVES)
    return factors.solution(values.retract(smoother.optimize().continuous()))


def _connected_order(factors: Factors) -> Iterator[int]:
    """Edges in input order, but each held back until one of its frames is known."""
    known, held = {factors.origin}, []
    ends = [factors.ends[row] for row in factors.table.offsets[:-1]]
    for arrival in range(len(ends)):
        held.append(arrival)
        while ready := [edge for edge in held if known.intersection(ends[edge])]:
            for edge in ready:
                held.remove(edge)
                known.update(ends[edge])
                yield edge


def _factor(factors: Factors, edge: int, rows: range, may_be_open: bool) -> object:
    if len(rows) == 1 and not may_be_open:
        return factors.between(rows[0])
    weights = factors.table.weights
    modes = [
        (
            factors.between(row),
            factors.noise[row].negLogConstant() - math.log(weights[row] + 1e-300),
        )
        for row in rows
    ]
    if may_be_open:
        wide = gtsam.noiseModel.Isotropic.Sigma(factors.noise[rows[0]].dim(), _OPEN_LOOP_SIGMA)
        loose = type(modes[0][0])(*factors.ends[rows[0]], factors.measured[rows[0]], wide)
        modes.append((loose, wide.negLogConstant()))
    return gtsam.HybridNonlinearFactor((gtsam.symbol("m", edge), len(modes)), modes)
