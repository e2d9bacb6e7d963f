"""Samples of the noise that a wrong map cannot spoil: the gaps of single short cycles.

Against the whole map, one false loop would strain every later edge and so pass for noise.
"""

import numpy as np
import torch

from measync_ros.arrays import Floats, Ints
from measync_ros.compiled import kernel
from measync_ros.graph.paths import shortest_path
from measync_ros.graph.table import offsets_of
from measync_ros.graph.terms import NONE
from measync_ros.lie.kernels import inverse, product
from measync_ros.solver.posterior.model.estimation import Gaps
from measync_ros.solver.posterior.model.noise import SOURCES
from measync_ros.solver.posterior.smoother.particle import Particle

MOST = 256  # samples, which tell the scale to within a tenth
_PLANE = 0, 1, 5  # x, y and yaw


def gaps_of(particle: Particle, closers: Ints) -> Gaps | None:
    """Some of the edges that closed a cycle, each against the shortest path of edges before it."""
    model, terms, dim = particle.model, particle.terms, particle.model.group.dim
    if not (cycles := _cycles(particle, closers[terms.choices[closers] != NONE])):
        return None
    links, bounds = np.concatenate(cycles), offsets_of(np.array([len(c) for c in cycles]))
    rows, starts = links >> 1, bounds[:-1]
    poses, roots, spans = model.graph.poses[rows], model.roots[rows], model.spans[rows]
    # What an edge leaves open comes from the map, and may be anything. But the height and tilt
    # of a ground robot are taken as measured, and only the gap's own are left out.
    grounded = np.isin(model.group.axes, _PLANE)
    level = (spans[:, grounded] > 1).all(1)
    if len(vague := np.flatnonzero(~level)):
        particle.descend()
        start, end = particle.poses(terms.ends[rows[vague]].T)
        turned = vague[spans[vague, -1] <= 1]
        poses[turned, :-1, :-1] = np.linalg.solve(start, end)[spans[vague, -1] <= 1, :-1, :-1]
        edges = model.owners[rows[vague]]
        roots[vague] = terms.jacobians[edges, :, dim:-1] / particle.gains[edges, :, None]
    reached, totals = map(torch.from_numpy, _walk(poses, links & 1, bounds))

    sources = model.sources[rows]
    stated = 1 / model.apart[sources][:, model.turning]
    sizes = np.sqrt(np.where(spans > 1, stated, spans * ~level[:, None]))
    columns = model.group.adjoint(reached).numpy() @ np.linalg.inv(roots) * sizes[:, None]
    slots = np.where(spans > 1, 2 * sources[:, None] + model.turning, 2 * len(SOURCES))
    sums = np.zeros((len(cycles), 2 * len(SOURCES) + 1, dim, dim))
    for slot in np.unique(slots):
        mine = columns * (slots == slot)[:, None]
        sums[:, slot] = np.add.reduceat(mine @ mine.swapaxes(1, 2), starts)
    unknown = np.logical_or.reduceat(level & (spans <= 1).any(1), starts)
    rest = sums[:, -1] + unknown[:, None, None] * np.diag(model.flat * ~grounded)
    parts = sums[:, :-1].reshape(len(cycles), -1, 2, dim, dim)
    return Gaps(model.group.error(totals).numpy(), parts, rest)


@kernel
def _walk(poses: Floats, backward: Ints, bounds: Ints) -> tuple[Floats, Floats]:
    """Each link's `to` frame, and each cycle's end, as seen from the cycle's start."""
    reached, totals = np.empty_like(poses), poses[: len(bounds) - 1].copy()
    for cycle in range(len(totals)):
        here = np.eye(poses.shape[1])
        for k in range(bounds[cycle], bounds[cycle + 1]):
            there = product(here, inverse(poses[k]) if backward[k] else poses[k])
            reached[k], here = here if backward[k] else there, there
        totals[cycle] = here
    return reached, totals


def _cycles(particle: Particle, closers: Ints) -> list[Ints]:
    """The links of each sampled cycle, its closer first."""
    model, terms = particle.model, particle.terms
    # Steps of the golden ratio cover the run evenly, yet fall in with no rhythm of a sensor.
    spread = np.arange(MOST if len(closers) else 0) * (5**0.5 - 1) / 2 % 1
    picks = np.unique((spread * len(closers)).astype(np.int64))
    later, cycles, last = np.zeros(len(terms.choices), np.bool_), [], 0
    later[closers] = True
    for k, row in zip(picks.tolist(), terms.choices[closers[picks]].tolist(), strict=True):
        later[closers[last:k]], last = False, k
        path = shortest_path(terms, model.lengths, later, *terms.ends[row].tolist())
        if len(path):
            cycles.append(np.concatenate(([2 * row + 1], path)))
    return cycles
