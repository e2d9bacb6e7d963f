"""The ambiguities that stay open."""

import numpy as np
import torch

from measync_ros.arrays import Ints
from measync_ros.estimates import Ambiguity
from measync_ros.graph.store import Graph
from measync_ros.solver.measures.links import Links
from measync_ros.solver.measures.particle_system import ParticleSystem

_LISTED = 100  # the newest, besides the frame's own: a long run leaves thousands


def ambiguities(
    graph: Graph, links: Links, anchors: Ints, system: ParticleSystem, frame: int
) -> list[Ambiguity]:
    """One for each set of alternative particles: a frame's, or if they are joint a whole part's."""
    holders = anchors if system.joint else np.arange(len(anchors))
    ambiguous = np.flatnonzero((system.counts > 1) & (holders == np.arange(len(holders))))
    listed = np.union1d(ambiguous[-_LISTED:], ambiguous[ambiguous == holders[frame]])
    particles = system.particles(np.append(listed, frame))
    uncertain = np.flatnonzero(np.diff(links.offsets) > 1)
    held_by = holders[links.ends[uncertain]].ravel()
    order = np.argsort(held_by, kind="stable")
    uncertain, held_by = uncertain[order // 2], held_by[order]

    cloud = particles[len(listed)]
    poses = torch.from_numpy(cloud.poses)
    offsets = graph.group.to_xyz_xyzw(graph.group.inverse(poses[cloud.weights.argmax()]) @ poses)
    distance = float(offsets[:, :3].norm(dim=-1).max())
    angle = float(2 * torch.atan2(offsets[:, 3:6].norm(dim=-1), offsets[:, 6]).max())
    found = []
    for k, holder in enumerate(listed.tolist()):
        involved = uncertain[slice(*np.searchsorted(held_by, (holder, holder + 1)))]
        moves = holder == holders[frame]
        found.append(
            Ambiguity(
                edges=tuple(np.unique(links.edges[involved]).tolist()),
                frames=tuple(graph.ids[np.unique(links.ends[involved])].tolist()),
                weights=tuple(sorted(particles[k].weights.tolist(), reverse=True)),
                distance=distance if moves else 0.0,
                angle=angle if moves else 0.0,
            )
        )
    return found
