"""Tags: how often the newest frame is flipped, online"""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.spatial.transform import Rotation

from bench.harness import Options, print_head, print_row
from bench.ours import synchronizer
from bench.problems import FIRST_TAG, TARGETS, completed, errors, poses_at, published
from measync_ros import Solution
from measync_ros.arrays import Bools, Ints
from measync_ros.graph.table import EdgeTable
from measync_ros.lie.matrices import inverse, matrix_of, vector_of

_APART = np.radians(10)  # between a sighting's two poses, for taking the wrong one to be a flip


def run(options: Options) -> None:
    print_head("problem", "sightings", "by the better reprojection", "our frame", "our sighting")
    for name in options.chosen(name for name in TARGETS if name.startswith("tags")):
        problem = published(name)
        table, sync = options.shortened(problem.edges), synchronizer(problem.group, options)
        reference = completed(problem.reference, problem.edges)
        cameras = cameras_of(table)
        counted, flips = judged(table, cameras), []
        for start, stop in pairwise([0, *np.flatnonzero(np.diff(cameras)) + 1, len(table)]):
            sync.extend(table.take(np.arange(start, stop)))
            sync.update()
            if len(edges := start + np.flatnonzero(counted[start:stop])):
                seen, solution = table.take(edges), sync.solution()
                picks = (
                    seen.weights.reshape(-1, 2).argmax(1),
                    _nearer(seen, _among_true_tags(solution, reference)),
                    _nearer(seen, solution),
                )
                flips.append(np.array(picks) != problem.true_hypotheses[edges])
        rows = np.hstack(flips)
        print_row(name, rows.shape[1], *(f"{row.mean():.2%} ({row.sum()})" for row in rows))


def _nearer(sightings: EdgeTable, solution: Solution) -> Ints:
    """Which of each sighting's two orientations the solution is nearer to."""
    return np.linalg.norm(errors(sightings, solution)[:, 3:], axis=1).reshape(-1, 2).argmin(1)


def _among_true_tags(solution: Solution, reference: Solution) -> Solution:
    """Our cameras, turned as a whole into the reference's axes, and the reference's tags."""
    poses = poses_at(reference, solution.frames)
    cameras = solution.frames < FIRST_TAG
    ours, theirs = (Rotation.from_quat(each[cameras, 3:]) for each in (solution.poses, poses))
    poses[cameras, 3:] = ((theirs * ours.inv()).mean() * ours).as_quat()
    return replace(solution, poses=poses)


def cameras_of(table: EdgeTable) -> Ints:
    """The newest robot frame that each edge names."""
    ends = table.ends[table.offsets[:-1]]
    return np.where(ends < FIRST_TAG, ends, 0).max(1).astype(np.int64)


def judged(table: EdgeTable, cameras: Ints) -> Bools:
    """Sightings that can flip, from a frame whose pose something else also speaks for."""
    first, last = (matrix_of(table.poses[r]) for r in (table.offsets[:-1], table.offsets[1:] - 1))
    apart = np.linalg.norm(vector_of(inverse(first) @ last)[:, 3:], axis=1) > _APART
    return apart & (np.bincount(cameras)[cameras] > 1)
