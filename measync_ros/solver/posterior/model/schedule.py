"""The order in which edges are worked in, whatever order they came in."""

import numpy as np

from measync_ros.arrays import Bools, Ints, put, spans, with_room
from measync_ros.graph.edges import Kind
from measync_ros.graph.store import Graph


class Schedule:
    """Edges that arrive together go in the order of the robot's frame ids, as it would send them.

    Each decision then rests on a map that has already taken in the loops before it.
    """

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self.observers: Bools = np.zeros(0, np.bool_)  # (frames,): not a mere landmark
        self.driven: Bools = np.zeros(0, np.bool_)  # (frames,): odometry names it
        self._count = 0
        self.ages: Ints = np.zeros(0, np.int64)  # (frames,): when the order first reaches it
        self.by_age: Ints = np.zeros(0, np.int64)  # (frames,): the inverse of that
        self.seniority: Ints = np.zeros(0, np.int64)  # (frames,): the lowest anchors its part

    def order(self, edges: Ints) -> Ints:
        """`edges` in working order."""
        graph = self._graph
        self.observers = with_room(self.observers, graph.frame_count)
        self.driven = with_room(self.driven, graph.frame_count)
        self.ages = with_room(self.ages, graph.frame_count, -1)
        self.seniority = with_room(self.seniority, graph.frame_count)
        starts, stops = graph.offsets[edges], graph.offsets[edges + 1]
        ends, counts = graph.ends[spans(starts, stops)], stops - starts
        self.observers[ends[:, 0]] = True
        driven = ends[np.repeat(graph.kinds[edges], counts) == Kind.ODOMETRY.value]
        self.observers[driven] = self.driven[driven] = True
        if len(edges) > 1:
            ids, firsts = graph.ids[ends], counts.cumsum() - counts
            times = (ids * (self.observers[ends] & (ends != graph.world))).max(1)
            others = np.minimum.reduceat(ids.min(1), firsts)
            order = np.lexsort((others, graph.kinds[edges], np.maximum.reduceat(times, firsts)))
            edges, ends = edges[order], graph.ends[spans(starts[order], stops[order])]

        frames = ends.ravel()
        fresh = list(dict.fromkeys(frames[self.ages[frames] < 0].tolist()))
        self.ages[fresh] = self.seniority[fresh] = np.arange(self._count, self._count + len(fresh))
        self.by_age = put(self.by_age, self._count, np.array(fresh, np.int64))
        self._count += len(fresh)
        self.seniority[0] = -1  # the first edge's `from` frame is the origin, unless there is WORLD
        if graph.world >= 0:
            self.seniority[graph.world] = -2
        return edges
