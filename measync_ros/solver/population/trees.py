"""Spanning trees, and the poses that follow from them."""

import numpy as np
import torch
from torch import Tensor

from measync_ros.arrays import Ints
from measync_ros.compiled import kernel
from measync_ros.solver.population.quaternions import compose


@kernel
def spanning_trees(ends: Ints, orders: Ints, frames: int) -> Ints:
    """Kruskal's tree for each order of the rows.

    Returns (frames, trees): the link by which frame 0 reaches each. Link 2·row runs along a row,
    and 2·row + 1 against it. A frame that is not reached has −1.
    """
    arrivals, links = np.full((frames, len(orders)), -1), np.empty(2 * len(ends), np.int64)
    for tree in range(len(orders)):
        parts, heads = np.arange(frames), np.full(frames, -1)
        for row in orders[tree]:
            a, b = _part(parts, ends[row, 0]), _part(parts, ends[row, 1])
            if a != b:
                parts[a] = b
                for side in range(2):
                    links[2 * row + side] = heads[ends[row, side]]
                    heads[ends[row, side]] = 2 * row + side
        stack = [0]
        while stack:
            frame = stack.pop()
            link = heads[frame]
            while link >= 0:
                if link ^ 1 != arrivals[frame, tree]:
                    stack.append(ends[link >> 1, 1 - (link & 1)])
                    arrivals[stack[-1], tree] = link
                link = links[link]
    return arrivals


@kernel
def _part(parts: Ints, frame: int) -> int:
    while parts[frame] != frame:
        parts[frame] = parts[parts[frame]]
        frame = parts[frame]
    return frame


def accumulate(steps: Tensor, parents: Tensor) -> Tensor:
    """The poses, from each frame's pose in its parent, by pointer jumping.

    `steps` is (frames, 7, trees) and `parents` (frames, trees). A root is its own parent.
    """
    for _ in range((len(steps) - 1).bit_length()):
        steps = compose(take(steps, parents), steps)
        parents = parents.gather(0, parents)
    return steps


def take(poses: Tensor, frames: Tensor) -> Tensor:
    """Other frames' poses, for each particle its own."""
    return torch.gather(poses, 0, frames[:, None].expand(-1, 7, -1))
