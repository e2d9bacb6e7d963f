"""Where a pattern of objects lies in a map, when nothing else tells."""

from dataclasses import dataclass
from itertools import combinations, islice

import numpy as np
from scipy.spatial import KDTree

from measync_ros.arrays import Bools, Floats
from measync_ros.graph.gating import gate
from measync_ros.lie.matrices import displacement, inverse
from measync_ros.sensors.objects.instance import Instance
from measync_ros.sensors.objects.symmetry import SymmetryGroup

_SEEDS = 4  # objects, or pairs of them, from which placements are proposed
_MOST_TURNS = 24  # of a symmetric seed
_LEAST_MATCHES = 3  # for a robot that need not be in the map at all
_LEAD = 2  # matches, over every other placement
_TURN_SIGMA = 0.05  # rad, of a placement that is made from a seed


@dataclass(frozen=True)
class Pattern:
    """Objects in one system of coordinates."""

    objects: list[Instance]
    poses: Floats  # (n, 4, 4)

    @property
    def points(self) -> Floats:
        return self.poses[:, :3, 3]


def align(
    seen: Pattern, known: Pattern, groups: list[SymmetryGroup], inside: bool
) -> Floats | None:
    """known_T_seen, if one placement matches clearly more objects than any other does.

    `groups` are those of the objects seen. If the robot must be `inside` the map, the only
    placement that fits is taken, however few objects it rests on.
    """
    classes = np.array([each.class_id for each in known.objects], object)
    alike = np.array([classes == each.class_id for each in seen.objects])
    limit = (gate(3) * 2 * np.median([each.variance for each in seen.objects])) ** 0.5
    placements = _by_poses(seen, known, groups, alike)
    if not len(placements):
        placements = _by_pairs(seen, known, alike, limit)
    if not len(placements):
        return None
    placed = seen.points @ placements[:, :3, :3].swapaxes(1, 2) + placements[:, None, :3, 3]
    limit = np.hypot(limit, _TURN_SIGMA * np.linalg.norm(np.ptp(seen.points, axis=0)))
    gaps, nearest = KDTree(known.points).query(placed)
    matched = (gaps < limit) & alike[np.arange(len(seen.objects)), nearest]
    counts = matched.sum(1)
    best = int(np.argmax(counts - (gaps * matched).sum(1) / (limit * len(seen.objects))))
    turns = (placements[:, :3, :3] * placements[best, :3, :3]).sum((1, 2)) < 1 + 2 * np.cos(0.5)
    elsewhere = turns | (np.linalg.norm(placed - placed[best], axis=2).mean(1) > 2 * limit)
    lead = counts[best] - counts[elsewhere].max(initial=-_LEAD)
    enough = counts[best] >= max(1 if inside else _LEAST_MATCHES, len(seen.objects) / 2)
    return placements[best] if enough and lead >= _LEAD else None


def _by_poses(seen: Pattern, known: Pattern, groups: list[SymmetryGroup], alike: Bools) -> Floats:
    """Each object that faces some way may be any of its class, at any equivalent turn."""
    seeds = [
        k
        for k, (each, group) in enumerate(zip(seen.objects, groups, strict=True))
        if each.oriented and 0 not in group.orders and len(group.turns) <= _MOST_TURNS
    ]
    placements = [np.zeros((0, 4, 4))]
    for k in seeds[:_SEEDS]:
        turns = np.tile(np.eye(4), (len(groups[k].turns), 1, 1))
        turns[:, :3, :3] = groups[k].turns
        poses = known.poses[alike[k] & [each.oriented for each in known.objects]]
        placements.append((poses[:, None] @ turns @ inverse(seen.poses[k])).reshape(-1, 4, 4))
    return np.concatenate(placements)


def _by_pairs(seen: Pattern, known: Pattern, alike: Bools, limit: float) -> Floats:
    """Two objects may be any two that are as far apart. Both systems share their z axis."""
    pairs = sorted(
        islice(combinations(range(len(seen.objects)), 2), 4 * _SEEDS**2),
        key=lambda pair: -np.linalg.norm(seen.points[pair[0]] - seen.points[pair[1]]),
    )
    tree, placements = KDTree(known.points), [np.zeros((0, 4, 4))]
    for i, j in pairs[:_SEEDS]:
        ours = seen.points[j] - seen.points[i]
        near = tree.query_pairs(np.linalg.norm(ours) + limit, output_type="ndarray")
        a, b = np.concatenate((near, near[:, ::-1])).T
        theirs = known.points[b] - known.points[a]
        fit = alike[i, a] & alike[j, b]
        fit &= np.linalg.norm(theirs, axis=1) > np.linalg.norm(ours) - limit
        yaws = np.arctan2(theirs[fit, 1], theirs[fit, 0]) - np.arctan2(ours[1], ours[0])
        own = displacement(np.outer(yaws, np.eye(6)[5]))
        middle = seen.points[i] + ours / 2
        own[:, :3, 3] = known.points[a[fit]] + theirs[fit] / 2 - own[:, :3, :3] @ middle
        placements.append(own)
    return np.concatenate(placements)
