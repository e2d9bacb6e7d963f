"""Particles for the frames that have none: new ones, and those of an island that was joined."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import torch
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from measync_ros.arrays import Bools, Ints
from measync_ros.lie.groups import Group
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


@dataclass(frozen=True)
class Birth:
    particles: Particles
    kept: Bools  # (frames,): those whose clouds are as they were
    parents: dict[int, Ints]  # by anchor, where joint solutions split: the old one of each new one


def born(group: Group, links: Links, old: Particles, anchors: Ints, settings: Settings) -> Birth:
    """Particles for every frame of `anchors`."""
    kept = np.zeros(len(anchors), bool)
    kept[: len(old)] = old.anchors == anchors[: len(old)]
    placed = kept | (anchors == np.arange(len(anchors)))
    # A new anchor is the identity for good, and any other frame until it is placed.
    origin, fresh = Modes(np.eye(group.size)[None], np.ones(1)), np.flatnonzero(~kept).tolist()
    grown = old.replaced(dict.fromkeys(fresh, origin), anchors)
    parents: dict[int, Ints] = {}
    if settings.start == "random":
        new = _scattered(group, links, grown, placed, len(old), settings)
    elif old.joint:
        new, parents = _peeled(links, grown, placed, settings)
    else:
        new = {}
        for frame, voters in placing_order(links, placed):
            new[frame] = deconvolve(links, voters, lambda f: new.get(f) or grown[f], settings)
    kept[list(new)] = False
    return Birth(grown.replaced(new, anchors), kept, parents)


def _peeled(
    links: Links, old: Particles, placed: Bools, settings: Settings
) -> tuple[dict[int, Modes], dict[int, Ints]]:
    """Joint clouds for the frames not `placed`, and for the rest of a part if a solution splits."""
    orders = defaultdict(list)
    for frame, voters in placing_order(links, placed):
        orders[int(old.anchors[frame])].append((frame, voters))
    clouds, splits = {}, {}
    for anchor, order in orders.items():
        rim = {v.neighbour for _, voters in order for v in voters if placed[v.neighbour]}
        parents, weights, poses = peel(links, order, {frame: old[frame] for frame in rim}, settings)
        if len(parents) > len(old[anchor].weights):
            splits[anchor] = parents
            for frame in np.flatnonzero(placed & (old.anchors == anchor)).tolist():
                clouds[frame] = Modes(old[frame].poses[parents], weights)
        else:
            poses, weights = poses[np.argsort(parents)], old.take(np.array([anchor])).weights
        clouds |= {frame: Modes(poses[:, k], weights) for k, (frame, _) in enumerate(order)}
    return clouds, splits


def _scattered(
    group: Group, links: Links, old: Particles, placed: Bools, known: int, settings: Settings
) -> dict[int, Modes]:
    """The paper's start: uniform rotations. Positions are spread as widely as the hypotheses.

    Joint particles take the weights of their anchor if it is among the first `known` frames.
    """
    random = np.random.default_rng((settings.seed, len(links)))
    spread = np.sqrt(np.square(links.xyz_xyzw[:, :3]).mean())
    clouds = {}
    for frame in np.flatnonzero(~placed).tolist():
        anchor = int(old.anchors[frame])
        weights = np.full(settings.particles, 1 / settings.particles)
        if old.joint and anchor < known:
            weights = old.take(np.array([anchor])).weights
        elif old.joint:
            clouds[anchor] = Modes(np.tile(np.eye(group.size), (len(weights), 1, 1)), weights)
        poses = random.normal(size=(len(weights), 7))
        poses[:, :3] *= spread
        poses[:, 3:] /= np.linalg.norm(poses[:, 3:], axis=-1, keepdims=True)
        clouds[frame] = Modes(group.from_xyz_xyzw(torch.from_numpy(poses)).numpy(), weights)
    return clouds
