"""What the solution shows in hindsight: objects that are one, and sightings that are another's."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import KDTree

from measync_ros.arrays import Floats
from measync_ros.graph.gating import gate
from measync_ros.lie.matrices import matrix_of
from measync_ros.sensors.objects.instance import Instance, Seen
from measync_ros.sensors.objects.tracker import Pair

if TYPE_CHECKING:
    from measync_ros.backends.synchronizer import Synchronizer

_CLEARLY = 0.25  # of the squared distance to its own object: a sighting this near is the other's


def coinciding(sync: Synchronizer, objects: list[Instance]) -> list[Pair]:
    """Those that stand in one place, and were never seen together."""
    pairs: dict[Instance, Instance] = {}
    for older, younger, _ in _neighbours(sync, objects, 3.0):
        if older.number not in younger.companions and older not in pairs.values():
            pairs.setdefault(younger, older)
    return [(older, younger) for younger, older in pairs.items()]


def misplaced(sync: Synchronizer, objects: list[Instance]) -> list[tuple[Seen, Instance, Instance]]:
    """Sightings with their object, and the neighbour that they fit better: one object was two."""
    moves: dict[Seen, tuple[Seen, Instance, Instance]] = {}
    taken: set[tuple[int, Instance]] = set()
    for older, younger, points in _neighbours(sync, objects, 2 * gate(3)):
        for own, other, ends in ((older, younger, points), (younger, older, points[::-1])):
            taken |= {(seen.motion.keyframe.frame, other) for seen in other.latest}
            free = [s for s in own.latest if (s.motion.keyframe.frame, other) not in taken]
            free = [s for s in free if s not in moves and s.motion.keyframe.frame in sync]
            keyframes = sync.solution([seen.motion.keyframe.frame for seen in free]).poses
            for seen, keyframe in zip(free, matrix_of(keyframes), strict=True):
                sensor = keyframe @ seen.motion.keyframe_T_body @ seen.body_T_sensor
                point, noise = seen.detection.position()
                gaps = (ends - sensor[:3, 3]) @ sensor[:3, :3] - point
                ours, theirs = (gaps * np.linalg.lstsq(noise, gaps.T, None)[0].T).sum(1)
                if theirs < _CLEARLY * ours:
                    moves[seen] = seen, own, other
                    taken.add((seen.motion.keyframe.frame, other))
    return list(moves.values())


def _neighbours(
    sync: Synchronizer, objects: list[Instance], misfit: float
) -> Iterator[tuple[Instance, Instance, Floats]]:
    """Of one class and within that χ² of each other: the older, the younger, and both positions."""
    solved = {o.frame: o for o in objects if o.frame is not None and o.frame in sync}
    if len(solved) < 2:
        return
    solution, ordered = sync.solution(solved), list(solved.values())
    points, variances = solution.poses[:, :3], np.array([each.variance for each in ordered])
    for pair in sorted(KDTree(points).query_pairs((misfit * 2 * variances.max()) ** 0.5)):
        i, j = rows = sorted(pair, key=lambda k: ordered[k].number)
        near = np.square(points[i] - points[j]).sum() < misfit * variances[rows].sum()
        alike = ordered[i].class_id == ordered[j].class_id
        if near and alike and solution.anchors[i] == solution.anchors[j]:
            yield ordered[i], ordered[j], points[rows]
