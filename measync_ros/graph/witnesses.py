"""For many pairs of frames, the edges on a short path between them: those that vouch for it."""

import heapq

import numpy as np

from measync_ros.arrays import Floats, Ints
from measync_ros.compiled import kernel
from measync_ros.graph.terms import Terms

_POLISH = 256  # links, after which the first path found will do
_LEAST_LINKS, _ALL_LINKS = 4096, 50_000_000  # that one search may always look at, and all together


@kernel
def witnesses(
    terms: Terms, lengths: Floats, ranks: Floats, pairs: Ints, banned: Ints, found: Ints
) -> None:
    """Fill each line of `found` with the edges of the highest rank on its pair's path.

    The path does not use that pair's `banned` edge. It is Dijkstra's search from both ends, which
    always goes on at the end that has cost less, and so stays clear of a much-seen landmark.
    """
    frames, limit = len(terms.heads), max(_LEAST_LINKS, _ALL_LINKS // max(len(pairs), 1))
    degrees = np.zeros(frames, np.int64)
    for row in terms.choices:
        for side in range(2 if row >= 0 else 0):
            degrees[terms.ends[row, side]] += 1
    seen, distances = np.full((2, frames), -1), np.empty((2, frames))
    arrivals, work = np.empty((2, frames), np.int64), np.zeros(2, np.int64)
    for line in range(len(pairs)):
        heaps = [(0.0, pairs[line, 0])], [(0.0, pairs[line, 1])]
        for way in range(2):
            seen[way, pairs[line, way]], distances[way, pairs[line, way]], work[way] = line, 0.0, 0
        best, meeting = np.inf, -1
        while heaps[0] and heaps[1] and heaps[0][0][0] + heaps[1][0][0] < best:
            costs = work[0] + degrees[heaps[0][0][1]], work[1] + degrees[heaps[1][0][1]]
            way = int(costs[1] < costs[0])
            if costs[way] + work[1 - way] > (_POLISH if meeting >= 0 else limit):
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
def _insert(best: Ints, edge: int, ranks: Floats) -> None:
    """`best` is in order of falling rank, and padded with −1."""
    for k in range(len(best)):
        if edge >= 0 and (best[k] < 0 or ranks[edge] > ranks[best[k]]):
            best[k], edge = edge, best[k]
