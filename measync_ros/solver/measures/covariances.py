"""A frame's covariance within its mode, from the information that the chosen hypotheses state."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from measync_ros.arrays import Floats, Ints
from measync_ros.graph.store import Graph
from measync_ros.solver.measures import metric
from measync_ros.solver.measures.window import GrowingLinks


class Covariances:
    """A frame that hangs by one link compounds its neighbour's. Any other takes a whole solve."""

    def __init__(self, graph: Graph, links: GrowingLinks, chosen: Callable[[Ints], Ints]) -> None:
        """`chosen` gives, for some links, the graph's row that each of their edges has chosen."""
        self._graph, self._links, self._chosen = graph, links, chosen
        self._stems: dict[int, int] = {}
        self._known: dict[int, Floats] = {}  # each comes after the one that it was compounded from

    def hang(self, stems: dict[int, int]) -> None:
        """Note the links by which new frames hang. Part of an edge may not be the chosen part."""
        edges = self._links.all.edges
        for frame, link in stems.items():
            if np.count_nonzero(edges[max(link - 1, 0) : link + 2] == edges[link]) == 1:
                self._stems[frame] = link

    def forget(self, frames: Ints | None) -> None:
        """Those frames may have changed their modes. None: anything may have changed."""
        if frames is None:
            self._stems, self._known = {}, {}
            return
        for frame in frames.tolist():
            while frame in self._known:
                self._known.popitem()

    def of(self, frame: int, anchors: Ints) -> Floats:
        hanging = []
        while frame not in self._known and frame in self._stems:
            hanging.append(frame)
            frame = int(self._links.all.ends[self._stems[frame]].sum()) - frame
        if frame not in self._known:
            rows = self._chosen(np.arange(len(self._links.all)))
            self._known[frame] = self.solved(rows, np.array([frame]), anchors)[0]
        spread = self._known[frame]
        if hanging:
            stems, place = np.unique([self._stems[f] for f in hanging[::-1]], return_inverse=True)
            rows = self._chosen(stems)[place]
            noises = np.linalg.inv(metric.damped(self._graph.information[rows]))
            steps = zip(hanging[::-1], rows, self._levers(rows).numpy(), noises, strict=True)
            for frame, row, lever, noise in steps:
                if self._graph.ends[row, 1] == frame:
                    spread = lever @ spread @ lever.T + noise
                else:
                    spread = np.linalg.solve(lever, np.linalg.solve(lever, spread + noise).T)
                self._known[frame] = spread
        return 0.5 * (spread + spread.T)

    def solved(self, rows: Ints, frames: Ints, anchors: Ints) -> Floats:
        """(frames, dim, dim), if the graph's `rows` are the chosen ones."""
        graph, dim, lines = self._graph, self._graph.group.dim, np.arange(len(frames))
        blocks = metric.springs(self._levers(rows), torch.from_numpy(graph.information[rows]))
        right = np.zeros((len(anchors), dim, len(frames), dim))
        right[frames, :, lines] = np.eye(dim)
        free = anchors != np.arange(len(anchors))
        return metric.solve(blocks.numpy(), graph.ends[rows], free, right)[frames, :, lines]

    def _levers(self, rows: Ints) -> Tensor:
        group = self._graph.group
        return group.adjoint(group.inverse(torch.from_numpy(self._graph.poses[rows])))
