"""Tags: how often the newest frame is flipped, online"""

from itertools import pairwise

import numpy as np

from bench.harness import Options, print_head, print_row
from bench.ours import synchronizer
from bench.problems import FIRST_TAG, TARGETS, errors, published
from measync_ros.arrays import Bools, Ints
from measync_ros.frontends.rigid import inverse, matrix_of, vector_of
from measync_ros.graph.table import EdgeTable

_APART = np.radians(10)  # between a sighting's two poses, for taking the wrong one to be a flip


def run(options: Options) -> None:
    print_head("problem", "sightings", "by the better reprojection", "ours")
    for name in options.chosen(name for name in TARGETS if name.startswith("tags")):
        problem = published(name)
        table, sync = options.shortened(problem.edges), synchronizer(problem.group, options)
        ends = table.ends[table.offsets[:-1]]
        cameras = np.where(ends < FIRST_TAG, ends, 0).max(1).astype(np.int64)
        judged = _judged(table, cameras)
        alone, ours = [], []
        for start, stop in pairwise([0, *np.flatnonzero(np.diff(cameras)) + 1, len(table)]):
            sync.extend(table.take(np.arange(start, stop)))
            sync.update()
            if len(edges := start + np.flatnonzero(judged[start:stop])):
                seen, right = table.take(edges), problem.true_hypotheses[edges]
                solution = sync.solution(np.unique(seen.ends).tolist())
                angles = np.linalg.norm(errors(seen, solution)[:, 3:], axis=1)
                alone += list(seen.weights.reshape(-1, 2).argmax(1) != right)
                ours += list(angles.reshape(-1, 2).argmin(1) != right)
        print_row(name, len(ours), *(f"{np.mean(f):.2%} ({sum(f)})" for f in (alone, ours)))


def _judged(table: EdgeTable, cameras: Ints) -> Bools:
    """Sightings that can flip, from a frame whose pose something else also speaks for."""
    first, last = (matrix_of(table.poses[r]) for r in (table.offsets[:-1], table.offsets[1:] - 1))
    apart = np.linalg.norm(vector_of(inverse(first) @ last)[:, 3:], axis=1) > _APART
    return apart & (np.bincount(cameras)[cameras] > 1)
