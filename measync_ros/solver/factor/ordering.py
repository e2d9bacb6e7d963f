"""Approximate minimum-fill ordering on a quotient graph, which yields the cliques as it goes."""

import heapq

import numpy as np

from measync_ros.arrays import Bools, Ints
from measync_ros.compiled import kernel

# A clique takes in a neighbour that widens it by up to this share: fewer, fuller fronts.
_PADDING = 0.06
# Keys up to a chain's tie, so that a chain is halved in turns and its tree stays shallow.
_TIE = 2
_LAST = 2**60  # more than any fill


@kernel
def order(count: int, offsets: Ints, members: Ints, last: Bools) -> tuple[Ints, Ints, Ints, Ints]:
    """Eliminate `count` variables, joined by elements, with those marked `last` at the end.

    Returns each element's taker and the cliques' frontal counts, offsets and members.
    """
    given = len(offsets) - 1
    starts, elements = _elements_by_variable(count, offsets, members)
    stops = starts[1:].copy()
    spans = np.empty((given + count, 2), np.int64)  # each element's live members in `pool`
    joined = np.zeros(count, np.int64)  # each variable's neighbours in its largest element
    for e in range(given):
        spans[e, 0], spans[e, 1] = offsets[e], offsets[e + 1]
        for k in range(offsets[e], offsets[e + 1]):
            joined[members[k]] = max(joined[members[k]], offsets[e + 1] - offsets[e] - 1)
    used = len(members)
    pool = _resized(members, 3 * used + count)
    takers = np.full(given + count, -1)
    frontals, bounds = np.zeros(count, np.int64), np.full(count + 1, used)
    marks, degrees = np.full(count, -1), np.zeros(count, np.int64)
    fresh, done = np.zeros(count, np.bool_), np.zeros(count, np.bool_)
    tickets = np.arange(count)
    heap = [(_key(0, 0, last[v]), v, v) for v in range(count)]
    heapq.heapify(heap)
    cliques, clock, left = 0, count, count

    while left:
        key, ticket, pivot = heapq.heappop(heap)
        if done[pivot] or ticket != tickets[pivot]:
            continue
        clock += 1
        if used + count > len(pool):
            pool = _resized(pool, 2 * len(pool) + count)
        marks[pivot], pool[used] = clock, pivot
        own = elements[starts[pivot] : stops[pivot]]
        end = _reach(own, spans, takers, pool, marks, clock, used + 1, count)
        if not fresh[pivot]:  # its key was a lower bound
            fresh[pivot], degrees[pivot] = True, end - used - 1
            exact = _key(degrees[pivot], joined[pivot], last[pivot])
            if exact > key:
                heapq.heappush(heap, (exact, ticket, pivot))
                continue

        room, split = int(_PADDING * (end - used)), used
        at = used
        while at < end:
            v = pool[at]
            own = elements[starts[v] : stops[v]]
            if last[v] == last[pivot]:
                wider = _reach(own, spans, takers, pool, marks, clock, end, room)
                if wider >= 0:
                    room, end = room - (wider - end), wider
                    for e in own:
                        if takers[e] < 0:
                            takers[e] = cliques
                    pool[at], pool[split], done[v] = pool[split], v, True
                    split += 1
            at += 1

        spans[given + cliques, 0], spans[given + cliques, 1] = split, end
        for at in range(split, end):
            v, kept = pool[at], 0
            for k in range(starts[v], stops[v]):
                if takers[elements[k]] < 0:
                    elements[starts[v] + kept] = elements[k]
                    kept += 1
            elements[starts[v] + kept] = given + cliques
            stops[v] = starts[v] + kept + 1
            clock += 1
            degrees[v] = max(degrees[v] - (split - used), end - split - 1)
            fresh[v], tickets[v] = False, clock
            joined[v] = max(joined[v] - (split - used), end - split - 1)
            heapq.heappush(heap, (_key(degrees[v], joined[v], last[v]), clock, v))
        frontals[cliques], bounds[cliques + 1] = split - used, end
        cliques, left, used = cliques + 1, left - (split - used), end

    first = len(members)
    return (
        takers[: given + cliques],
        frontals[:cliques],
        bounds[: cliques + 1] - first,
        pool[first:used],
    )


@kernel
def _key(degree: int, joined: int, last: bool) -> int:
    """Twice the fill among `degree` neighbours, of which `joined` form a clique already."""
    return _LAST * last + max(degree * (degree - 1) - joined * (joined - 1), _TIE)


@kernel
def _reach(
    own: Ints, spans: Ints, takers: Ints, pool: Ints, marks: Ints, mark: int, end: int, room: int
) -> int:
    """Append the unmarked members of live elements. Undo and return -1 past `room` of them."""
    start = end
    for e in own:
        if takers[e] >= 0:
            continue
        for k in range(spans[e, 0], spans[e, 1]):
            v = pool[k]
            if marks[v] != mark:
                if end - start == room:
                    for undone in range(start, end):
                        marks[pool[undone]] = -1
                    return -1
                marks[v], pool[end] = mark, v
                end += 1
    return end


@kernel
def _elements_by_variable(count: int, offsets: Ints, members: Ints) -> tuple[Ints, Ints]:
    starts = np.zeros(count + 1, np.int64)
    for v in members:
        starts[v] += 1
    for v in range(count):
        starts[v + 1] += starts[v]
    elements = np.empty(len(members), np.int64)
    for e in range(len(offsets) - 1):
        for k in range(offsets[e], offsets[e + 1]):
            starts[members[k]] -= 1
            elements[starts[members[k]]] = e
    return starts, elements


@kernel
def _resized(array: Ints, size: int) -> Ints:
    longer = np.empty(size, np.int64)
    for k in range(len(array)):
        longer[k] = array[k]
    return longer
