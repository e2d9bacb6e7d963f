"""For many pairs of frames, the edges on a short path between them: those that vouch for it."""

import heapq

import numpy as np

from measync_ros.arrays import Floats, Ints
from measync_ros.compiled import kernel
from measync_ros.graph.terms import Terms

_NEARBY = 128  # links that a first search looks at, and after which any path will do
_ALL_LINKS = 1_000_000  # that the longer searches share


def witnesses(
    terms: Terms, lengths: Floats, ranks: Floats, pairs: Ints, banned: Ints, most: int
) -> Ints:
    """(pairs, most): the edges of the highest rank on each pair's path, padded with −1.

    A pair's `banned` edge is never among them. Where too many pairs lie far apart to search for
    each, their paths are those of a breadth-first tree.
    """
    found, limit = np.full((len(pairs), most), -1), _NEARBY
    lines = np.arange(len(pairs))
    for _ in range(2):
        _search(terms, lengths, ranks, pairs, banned, lines, limit, found)
        lines = np.flatnonzero(found[:, 0] < 0)
        limit = _ALL_LINKS // max(len(lines), 1)
    _climb(terms, ranks, pairs, banned, lines, found)
    return found


@kernel
def _search(
    terms: Terms,
    lengths: Floats,
    ranks: Floats,
    pairs: Ints,
    banned: Ints,
    lines: Ints,
    limit: int,
    found: Ints,
) -> None:
    """Dijkstra from both ends. The cheaper end goes on, which avoids a much-seen landmark."""
    frames = len(terms.heads)
    degrees = np.zeros(frames, np.int64)
    for row in terms.choices:
        for side in range(2 if row >= 0 else 0):
            degrees[terms.ends[row, side]] += 1
    seen, distances = np.full((2, frames), -1), np.empty((2, frames))
    arrivals, work = np.empty((2, frames), np.int64), np.zeros(2, np.int64)
    for line in lines:
        heaps = [(0.0, pairs[line, 0])], [(0.0, pairs[line, 1])]
        for way in range(2):
            seen[way, pairs[line, way]], distances[way, pairs[line, way]], work[way] = line, 0.0, 0
        best, meeting = np.inf, -1
        while heaps[0] and heaps[1] and heaps[0][0][0] + heaps[1][0][0] < best:
            costs = work[0] + degrees[heaps[0][0][1]], work[1] + degrees[heaps[1][0][1]]
            way = int(costs[1] < costs[0])
            if costs[way] + work[1 - way] > (_NEARBY if meeting >= 0 else limit):
                break
            distance, frame = heapq.heappop(heaps[way])
            link, work[way] = terms.heads[frame], costs[way]
            while link >= 0 and distance == distances[way, frame]:
                row = link >> 1
                other, farther = terms.ends[row, 1 - (link & 1)], distance + lengths[row]
                held = terms.choices[terms.owners[row]] == row and terms.owners[row] != banned[line]
                if held and (seen[way, other] != line or farther < distances[way, other]):
                    seen[way, other], distances[way, other] = line, farther
                    arrivals[way, other] = link
                    heapq.heappush(heaps[way], (farther, other))
                    if seen[1 - way, other] == line and farther + distances[1 - way, other] < best:
                        best, meeting = farther + distances[1 - way, other], other
                link = terms.links[link]
        for way in range(2 if meeting >= 0 else 0):
            frame = meeting
            while frame != pairs[line, way]:
                link = arrivals[way, frame]
                _insert(found[line], terms.owners[link >> 1], ranks)
                frame = terms.ends[link >> 1, link & 1]


@kernel
def _climb(
    terms: Terms, ranks: Floats, pairs: Ints, banned: Ints, lines: Ints, found: Ints
) -> None:
    """From both ends up a breadth-first forest, until they meet."""
    depths, arrivals = np.full(len(terms.heads), -1), np.full(len(terms.heads), -1)
    for line in lines:
        a, b = pairs[line, 0], pairs[line, 1]
        if depths[a] < 0:
            depths[a], queue, head = 0, [a], 0
            while head < len(queue):
                frame, head = queue[head], head + 1
                link = terms.heads[frame]
                while link >= 0:
                    other = terms.ends[link >> 1, 1 - (link & 1)]
                    if depths[other] < 0 and terms.choices[terms.owners[link >> 1]] == link >> 1:
                        depths[other], arrivals[other] = depths[frame] + 1, link
                        queue.append(other)
                    link = terms.links[link]
        while a != b and max(depths[a], depths[b]) > 0:
            if depths[a] < depths[b]:
                a, b = b, a
            link = arrivals[a]
            if terms.owners[link >> 1] != banned[line]:
                _insert(found[line], terms.owners[link >> 1], ranks)
            a = terms.ends[link >> 1, link & 1]


@kernel
def _insert(best: Ints, edge: int, ranks: Floats) -> None:
    """`best` is in order of falling rank, and padded with −1."""
    for k in range(len(best)):
        if edge >= 0 and (best[k] < 0 or ranks[edge] > ranks[best[k]]):
            best[k], edge = edge, best[k]
