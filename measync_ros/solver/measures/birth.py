"""Particles for the frames that have none: new ones, and those of an island that was joined."""

from collections import defaultdict

import numpy as np
import torch
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from measync_ros.arrays import Bools, Ints
from measync_ros.lie import Group
from measync_ros.settings import Settings
from measync_ros.solver.measures.deconvolution import deconvolve
from measync_ros.solver.measures.links import Links
from measync_ros.solver.measures.particles import Modes, Particles
from measync_ros.solver.measures.peeling import peel
from measync_ros.solver.measures.votes import placing_order


def anchors_of(links: Links, frames: int, world: int) -> Ints:
    """For each frame, `world` if that is in its part of the graph, or else the part's first."""
    joins = coo_array((np.ones(len(links)), tuple(links.ends.T)), (frames, frames))
    _, parts = connected_components(joins, directed=False)
    _, firsts = np.unique(parts, return_index=True)
    if world >= 0:
        firsts[parts[world]] = world
    return np.asarray(firsts[parts], np.int64)


def born(
    group: Group, links: Links, old: Particles, anchors: Ints, settings: Settings
) -> tuple[Particles, Bools]:
    """Particles for every frame of `anchors`, and which frames have kept theirs as they were."""
    placed = np.zeros(len(anchors), bool)
    placed[: len(old)] = old.anchors == anchors[: len(old)]
    origin = Modes(np.eye(group.size)[None], np.ones(1))
    new = dict.fromkeys(np.unique(anchors[~placed[anchors]]).tolist(), origin)
    placed[anchors] = True

    def cloud_of(frame: int) -> Modes:
        return new[frame] if frame in new else old[frame]

    if settings.start == "random":
        new |= _scattered(group, links, old, anchors, placed, settings)
    elif not old.joint:
        for frame, voters in placing_order(links, placed):
            new[frame] = deconvolve(links, voters, cloud_of, settings)
    else:
        orders = defaultdict(list)
        for frame, voters in placing_order(links, placed):
            orders[int(anchors[frame])].append((frame, voters))
        for anchor, order in orders.items():
            rim = {v.neighbour for _, voters in order for v in voters if placed[v.neighbour]}
            parents, weights, poses = peel(links, order, {f: cloud_of(f) for f in rim}, settings)
            by_parent = np.argsort(parents, kind="stable")
            parents, weights, poses = parents[by_parent], weights[by_parent], poses[by_parent]
            if len(parents) > len(cloud_of(anchor).weights):  # some solution has split
                for frame in np.flatnonzero(placed & (anchors == anchor)).tolist():
                    new[frame] = Modes(cloud_of(frame).poses[parents], weights)
            shared = new[anchor].weights if anchor in new else old.take(np.array([anchor])).weights
            new.update((frame, Modes(poses[:, k], shared)) for k, (frame, _) in enumerate(order))
    kept = np.ones(len(anchors), bool)
    kept[list(new)] = False
    return old.replaced(new, anchors), kept


def _scattered(
    group: Group, links: Links, old: Particles, anchors: Ints, placed: Bools, settings: Settings
) -> dict[int, Modes]:
    """The paper's start: uniform rotations. Positions are spread as widely as the hypotheses."""
    random = np.random.default_rng((settings.seed, len(links)))
    spread = np.sqrt(np.square(links.xyz_xyzw[:, :3]).mean())
    clouds = {}
    for frame in np.flatnonzero(~placed).tolist():
        anchor = int(anchors[frame])
        weights = np.full(settings.particles, 1 / settings.particles)
        if old.joint and anchor < len(old):
            weights = old.take(np.array([anchor])).weights
        elif old.joint:
            clouds[anchor] = Modes(np.tile(np.eye(group.size), (len(weights), 1, 1)), weights)
        poses = random.normal(size=(len(weights), 7))
        poses[:, :3] *= spread
        poses[:, 3:] /= np.linalg.norm(poses[:, 3:], axis=-1, keepdims=True)
        clouds[frame] = Modes(group.from_xyz_xyzw(torch.from_numpy(poses)).numpy(), weights)
    return clouds
