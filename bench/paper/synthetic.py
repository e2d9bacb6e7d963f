"""The paper's synthetic problem: cameras with several modes each, and every product on an edge."""

from dataclasses import dataclass
from itertools import combinations, product

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.transform import RigidTransform, Rotation

from measync_ros import WORLD, Clouds, Edge, Hypothesis
from measync_ros.arrays import Floats


@dataclass(frozen=True)
class Problem:
    """Edges, and the modes that they were made from."""

    edges: list[Edge]
    modes: list[RigidTransform]  # of each camera
    weights: Floats  # (cameras, modes)


@dataclass(frozen=True)
class Score:
    """Clouds against the true modes. Angles are in degrees."""

    worst: float  # the farthest that a mode is from a particle, or any particle from a mode
    mean: float  # from a mode to its nearest particle: the paper's average minimum distance
    shift: float  # m: like `worst`, for positions
    weight: float  # the most that the weight nearest to a mode differs from its true weight
    particles: int  # in the largest cloud


def generate(
    seed: int,
    *,
    cameras: int = 10,
    modes: int = 3,
    noise: float = 0.0,
    completeness: float = 1.0,
    group: str = "so3",
    joint: bool = False,
    uneven: bool = False,
) -> Problem:
    """A connected graph. As in the paper, the first camera's modes are given: by a `WORLD` edge.

    `noise` is the deviation of every hypothesis about each axis, in rad, and along it, in m.
    """
    random = np.random.default_rng(seed)
    axes = {"so3": [0, 0, 0, 1, 1, 1], "se2": [1, 1, 0, 0, 0, 1], "se3": [1] * 6}[group]

    def poses(count: int) -> RigidTransform:
        turns = Rotation.random(count, random).as_rotvec()
        if group == "se2":
            turns = random.uniform(-np.pi, np.pi, (count, 3))
        return _transforms(np.hstack((random.normal(0, 3, (count, 3)), turns)) * axes)

    truth = [poses(modes) for _ in range(cameras)]
    weights = random.uniform(1, 4 if uneven else 1, (1 if joint else cameras, modes))
    weights = np.broadcast_to(weights / weights.sum(-1, keepdims=True), (cameras, modes))
    ours, theirs = np.array(
        [(k, k) for k in range(modes)] if joint else list(product(range(modes), repeat=2))
    ).T

    edges = [_edge(WORLD, 0, truth[0], weights[0], random)]
    for i, j in _connected_pairs(cameras, completeness, random):
        errors = _transforms(random.normal(0, noise, (len(ours), 6)) * axes)
        masses = weights[i, ours] * (1 if joint else weights[j, theirs])
        edges.append(_edge(i, j, truth[i][ours].inv() * truth[j][theirs] * errors, masses, random))
    return Problem(edges, truth, weights)


def score(clouds: Clouds, problem: Problem) -> Score:
    """Compare without any alignment: the first camera's modes fix the gauge."""
    worst = shift = weight = 0.0
    nearest = []
    for cloud in clouds:
        modes = problem.modes[cloud.frame]
        overlaps = np.abs(modes.rotation.as_quat() @ cloud.poses[:, 3:].T)  # (modes, particles)
        angles = np.degrees(2 * np.arccos(overlaps.clip(max=1.0)))
        shifts = np.linalg.norm(modes.translation[:, None] - cloud.poses[:, :3], axis=-1)
        found = np.bincount((np.radians(angles) + shifts).argmin(0), cloud.weights, len(modes))
        worst = max(worst, angles.min(0).max(), angles.min(1).max())
        shift = max(shift, shifts.min(0).max(), shifts.min(1).max())
        weight = max(weight, np.abs(found - problem.weights[cloud.frame]).max())
        nearest.append(angles.min(1))
    return Score(worst, float(np.mean(nearest)), shift, weight, int(np.diff(clouds.offsets).max()))


def _transforms(vectors: Floats) -> RigidTransform:
    return RigidTransform.from_components(vectors[:, :3], Rotation.from_rotvec(vectors[:, 3:]))


def _edge(
    i: int, j: int, poses: RigidTransform, weights: Floats, random: np.random.Generator
) -> Edge:
    rows = np.hstack((poses.translation, poses.rotation.as_quat()))
    shuffled = random.permutation(len(rows))
    return Edge([Hypothesis(i, j, rows[k], np.eye(6), float(weights[k])) for k in shuffled])


def _connected_pairs(cameras: int, share: float, random: np.random.Generator) -> list[list[int]]:
    pairs = np.array(list(combinations(range(cameras), 2)))
    count = max(cameras - 1, round(share * len(pairs)))
    while True:
        chosen = pairs[np.sort(random.permutation(len(pairs))[:count])]
        joins = np.zeros((cameras, cameras))
        joins[tuple(chosen.T)] = 1
        if connected_components(joins, directed=False)[0] == 1:
            return chosen.tolist()
