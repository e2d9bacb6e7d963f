"""Bridges, blocks and shortest paths among the chosen hypotheses."""

import heapq

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from measync_ros.arrays import Bools, Floats, Ints
from measync_ros.compiled import kernel
from measync_ros.graph.terms import Terms


def components(pairs: Ints, size: int) -> Ints:
    """(size,): the connected component of each node, given the pairs that are joined."""
    graph = coo_array((np.ones(len(pairs), np.bool_), tuple(pairs.T)), (size, size))
    return np.asarray(connected_components(graph, directed=False)[1], np.int64)


@kernel
def find_bridges(terms: Terms, frames: int) -> Bools:
    """(edges,): which edges lie on no cycle."""
    entered, lowest, via = _explore(terms, frames)
    bridges = np.zeros(len(terms.choices), np.bool_)
    for frame in range(frames):
        if via[frame] >= 0:
            bridges[via[frame]] = lowest[frame] == entered[frame]
    return bridges


@kernel
def find_blocks(terms: Terms, frames: int) -> Ints:
    """(edges,): a label that two edges share if one cycle runs through both; -1 if not chosen."""
    entered, lowest, via = _explore(terms, frames)
    labels = np.arange(frames)  # of the edge by which each frame was entered
    for frame in np.argsort(entered):
        if via[frame] >= 0:
            parent = terms.ends[terms.choices[via[frame]]].sum() - frame
            if lowest[frame] < entered[parent]:
                labels[frame] = labels[parent]
    blocks = np.full(len(terms.choices), -1)
    for edge in np.flatnonzero(terms.choices >= 0):
        a, b = terms.ends[terms.choices[edge]]
        blocks[edge] = labels[a if entered[a] > entered[b] else b]
    return blocks


@kernel
def _explore(terms: Terms, frames: int) -> tuple[Ints, Ints, Ints]:
    """Tarjan's search: when each frame is entered, the earliest that it leads back to, its edge."""
    entered, lowest = np.full(frames, -1), np.empty(frames, np.int64)
    via, cursors = np.full(frames, -1), terms.heads.copy()
    clock = 0
    for root in range(frames):
        stack = [root] if entered[root] < 0 else [0][:0]
        while stack:
            frame = stack[-1]
            if entered[frame] < 0:
                entered[frame] = lowest[frame] = clock
                clock += 1
            link = cursors[frame]
            if link < 0:
                stack.pop()
                if stack:
                    lowest[stack[-1]] = min(lowest[stack[-1]], lowest[frame])
                continue
            cursors[frame] = terms.links[link]
            edge, other = terms.owners[link >> 1], terms.ends[link >> 1, 1 - (link & 1)]
            if terms.choices[edge] == link >> 1 and edge != via[frame]:
                if entered[other] < 0:
                    via[other] = edge
                    stack.append(other)
                else:
                    lowest[frame] = min(lowest[frame], entered[other])
    return entered, lowest, via


@kernel
def shortest_path(terms: Terms, lengths: Floats, banned: Bools, start: int, goal: int) -> Ints:
    """The links by which the shortest path leaves each of its frames; none if there is no path.

    It searches from both ends, so that it stays local in a large graph.
    """
    distances = np.full((2, len(terms.heads)), np.inf)
    arrivals = np.empty((2, len(terms.heads)), np.int64)
    distances[0, start] = distances[1, goal] = 0.0
    heap = [(0.0, 0, start), (0.0, 1, goal)]
    best, meeting = np.inf, -1
    while heap:
        distance, way, frame = heapq.heappop(heap)
        if 2 * distance >= best:
            break
        link = terms.heads[frame] if distance == distances[way, frame] else -1
        while link >= 0:
            row = link >> 1
            other, farther = terms.ends[row, 1 - (link & 1)], distance + lengths[row]
            usable = terms.choices[terms.owners[row]] == row and not banned[terms.owners[row]]
            if usable and farther < distances[way, other]:
                distances[way, other], arrivals[way, other] = farther, link
                heapq.heappush(heap, (farther, way, other))
                if farther + distances[1 - way, other] < best:
                    best, meeting = farther + distances[1 - way, other], other
            link = terms.links[link]

    path = [0][:0]
    for way in range(2 if meeting >= 0 else 0):
        frame = meeting
        while frame != (goal if way else start):
            link = arrivals[way, frame]
            path.append(link ^ way)
            frame = terms.ends[link >> 1, link & 1]
        if not way:
            path.reverse()
    return np.array(path)
