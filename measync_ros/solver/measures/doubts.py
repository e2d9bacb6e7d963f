"""How sure the particles are: a pose's covariance, and the ambiguities that stay open."""

import numpy as np
import torch

from measync_ros.arrays import Floats, Ints
from measync_ros.estimates import Ambiguity
from measync_ros.graph.store import Graph
from measync_ros.solver.measures import metric
from measync_ros.solver.measures.links import Links
from measync_ros.solver.measures.particles import Particles


def covariance(graph: Graph, anchors: Ints, rows: Ints, frame: int) -> Floats:
    """Of a frame within its mode, from the information that the chosen `rows` state."""
    group = graph.group
    levers = group.adjoint(group.inverse(torch.from_numpy(graph.poses[rows])))
    blocks = metric.springs(levers, torch.from_numpy(graph.information[rows])).numpy()
    right = np.zeros((len(anchors), group.dim, group.dim))
    right[frame] = np.eye(group.dim)
    free = anchors != np.arange(len(anchors))
    spread = metric.solve(blocks, graph.ends[rows], free, right)[frame]
    return 0.5 * (spread + spread.T)


def ambiguities(graph: Graph, links: Links, particles: Particles, frame: int) -> list[Ambiguity]:
    """One for each set of rival particles: a frame's, or if they are joint a whole part's."""
    holders = particles.anchors if particles.joint else np.arange(len(particles))
    doubtful = np.flatnonzero(np.diff(links.offsets) > 1)
    held_by = holders[links.ends[doubtful]].ravel()
    order = np.argsort(held_by, kind="stable")
    doubtful, held_by = doubtful[order // 2], held_by[order]

    cloud = particles[frame]
    poses = torch.from_numpy(cloud.poses)
    rivals = graph.group.to_xyz_xyzw(graph.group.inverse(poses[cloud.weights.argmax()]) @ poses)
    distance = float(rivals[:, :3].norm(dim=-1).max())
    angle = float(2 * torch.atan2(rivals[:, 3:6].norm(dim=-1), rivals[:, 6]).max())
    found = []
    for holder in np.unique(holders[particles.counts() > 1]).tolist():
        involved = doubtful[slice(*np.searchsorted(held_by, (holder, holder + 1)))]
        moves = holder == holders[frame]
        found.append(
            Ambiguity(
                edges=tuple(np.unique(links.edges[involved]).tolist()),
                frames=tuple(graph.ids[np.unique(links.ends[involved])].tolist()),
                weights=tuple(sorted(particles[holder].weights.tolist(), reverse=True)),
                distance=distance if moves else 0.0,
                angle=angle if moves else 0.0,
            )
        )
    return found
