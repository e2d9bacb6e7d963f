"""The triangles of a block, which tell what rows to trust before any pose is known."""

from dataclasses import dataclass

import numpy as np
import torch

from measync_ros.arrays import Floats, Ints
from measync_ros.compiled import kernel
from measync_ros.graph.table import offsets_of
from measync_ros.solver.population import quaternions
from measync_ros.solver.population.block import Block

_SAMPLES = 16  # triangles through each row, at most
_ROUNDS = 10
_PRIOR = 0.25  # triangles that a row's prior counts as


@dataclass(frozen=True)
class Triangles:
    """Each is a row, and two more that lead from its end back to its start."""

    rows: Ints  # (triangles, 3)
    chi2: Floats  # (triangles,): of the gap, as if the three rows had the first one's noise


def triangles_of(block: Block, device: torch.device) -> Triangles:
    """A sample of them."""
    links = triangle_links(block.ends, block.edges)
    measured, roots = (
        torch.from_numpy(array).float().to(device) for array in (block.measured, block.roots)
    )
    forward = measured[..., None]
    both = torch.stack((forward, quaternions.inverse(forward)), 1).reshape(-1, 7)
    own, out, back = (both[each].T[None] for each in torch.from_numpy(links.T.copy()).to(device))
    gaps = quaternions.error(quaternions.compose(quaternions.compose(out, back), own))[0].T
    chi2 = (roots[torch.from_numpy(links[:, 0] >> 1).to(device)] * gaps[:, None]).sum(2).square()
    return Triangles(links >> 1, chi2.sum(1).cpu().double().numpy() / 3)


def triangle_links(ends: Ints, edges: Ints) -> Ints:
    """(triangles, 3). Link 2·row runs along the row, and 2·row + 1 against it."""
    starts = ends.ravel()
    return _find(starts, np.argsort(starts, kind="stable"), offsets_of(np.bincount(starts)), edges)


def consistency(triangles: Triangles, closes: Floats, count: int) -> Floats:
    """(rows,): the share of each row's triangles that close, among those that could tell.

    A triangle tells as far as its other two rows are consistent themselves. This is Lerman and
    Shi's cycle-edge message passing.
    """
    own, out, back = triangles.rows.T
    shares = np.full(count, 0.5)
    for _ in range(_ROUNDS):
        telling = shares[out] * shares[back]
        closed = np.bincount(own, telling * closes, count)
        shares = (closed + _PRIOR / 2) / (np.bincount(own, telling, count) + _PRIOR)
    return shares


@kernel
def _find(starts: Ints, by_frame: Ints, bounds: Ints, edges: Ints) -> Ints:
    """Each row starts at another neighbour, so that samples differ."""
    found, count = np.empty((_SAMPLES * len(edges), 3), np.int64), 0
    backs = np.full(len(bounds), -1)
    for row in range(len(edges)):
        a, b = starts[2 * row], starts[2 * row + 1]
        for k in range(bounds[a], bounds[a + 1]):
            backs[starts[by_frame[k] ^ 1]] = by_frame[k] ^ 1
        degree, most = bounds[b + 1] - bounds[b], count + _SAMPLES
        for k in range(degree):
            out = by_frame[bounds[b] + (row + k) % degree]
            back = backs[starts[out ^ 1]]
            if back >= 0 and count < most and edges[out >> 1] != edges[row] != edges[back >> 1]:
                found[count, 0], found[count, 1], found[count, 2] = 2 * row, out, back
                count += 1
        for k in range(bounds[a], bounds[a + 1]):
            backs[starts[by_frame[k] ^ 1]] = -1
    return found[:count]
