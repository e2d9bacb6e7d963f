"""GTSAM's iSAM2 on a plain graph, with relinearizeSkip 1 and otherwise its defaults."""

from itertools import pairwise

import gtsam
import numpy as np

from bench.factors import Factors
from bench.harness import timed, update_points
from measync_ros.arrays import Floats
from measync_ros.graph.table import EdgeTable


def isam2_updates(table: EdgeTable, group: str, every: int) -> Floats:
    """The seconds of each update: `update`, and reading the poses that new frames start from.

    Building the factors is not timed, and the whole map is never read.
    """
    factors, params = Factors(table, group), gtsam.ISAM2Params()
    params.relinearizeSkip = 1
    isam = gtsam.ISAM2(params)
    estimate = isam.calculateEstimatePose2 if factors.planar else isam.calculateEstimatePose3
    known, seconds = {factors.origin}, []
    for start, stop in pairwise(update_points(table, every).tolist()):
        graph, fresh, reading = gtsam.NonlinearFactorGraph(), gtsam.Values(), 0.0
        if start == 0:
            graph.add(factors.prior())
            fresh.insert(factors.origin, factors.identity)
        for row in range(start, stop):
            graph.add(factors.between(row))
            old, new = sorted(factors.ends[row], key=lambda frame: frame not in known)
            if new in known:
                continue
            known.add(new)
            if fresh.exists(old):
                pose = factors.pose_in(fresh, old)
            else:
                pose, taken = timed(estimate, old)
                reading += taken
            fresh.insert(*factors.across(row, old, pose))
        seconds.append(reading + timed(isam.update, graph, fresh)[1])
    return np.array(seconds)
