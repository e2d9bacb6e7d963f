"""Which clouds and verdicts differ from those last handed out."""

import numpy as np

from measync_ros.arrays import Bools, Floats, Ints, spans, with_room
from measync_ros.estimates import Verdicts
from measync_ros.graph.table import offsets_of
from measync_ros.solver.objective import Marginals, Objective

_EARLY = 0.9  # of the tolerance, so that rounding on the way never takes a cloud past it
_WEIGHT_TOLERANCE = 0.01


class ChangeTracker:
    """The values last handed out for each item, where an item is a run of rows."""

    def __init__(self, width: int) -> None:
        self._starts: Ints = np.zeros(0, np.int64)
        self._counts: Ints = np.zeros(0, np.int64)
        self._rooms: Ints = np.zeros(0, np.int64)
        self._labels: Ints = np.zeros(0, np.int64)
        self._values: Floats = np.zeros((0, width + 1))
        self._used = 0

    def changed(
        self,
        items: Ints,
        labels: Ints,
        offsets: Ints,
        values: Floats,
        weights: Floats,
        tolerance: float,
    ) -> Bools:
        """Which items have a new label, count, or a row that is too far off. Those are kept."""
        if not len(items):
            return np.zeros(0, np.bool_)
        size, counts = int(items.max()) + 1, np.diff(offsets)
        self._starts, self._counts = with_room(self._starts, size), with_room(self._counts, size)
        self._rooms, self._labels = with_room(self._rooms, size), with_room(self._labels, size)
        cramped = counts > self._rooms[items]
        rooms = np.maximum(counts[cramped], 2 * self._rooms[items[cramped]])
        self._starts[items[cramped]] = self._used + rooms.cumsum() - rooms
        self._rooms[items[cramped]] = rooms
        self._used += int(rooms.sum())
        self._values = with_room(self._values, self._used)

        rows = spans(self._starts[items], self._starts[items] + counts)
        fresh = np.column_stack((values, weights))
        drift = fresh - self._values.take(rows, 0)
        far = np.einsum("ij,ij->i", drift[:, :-1], drift[:, :-1]) > tolerance**2
        far |= np.abs(drift[:, -1]) > _WEIGHT_TOLERANCE
        changed = np.logical_or.reduceat(far, offsets[:-1])
        changed |= (counts != self._counts[items]) | (labels != self._labels[items])
        renewed = changed.repeat(counts)
        self._values[rows[renewed]] = fresh[renewed]
        self._counts[items], self._labels[items] = counts, labels
        return np.asarray(changed)


def changed_marginals(
    tracker: ChangeTracker, objective: Objective, frames: Ints, tolerance: float
) -> tuple[Ints, Marginals]:
    """Those of `frames` whose clouds are news to `tracker`, and their clouds."""
    clouds = objective.marginals(frames)
    values = clouds.poses.reshape(len(clouds.poses), clouds.poses.shape[1] ** 2)
    anchors, counts = objective.anchors(frames), np.diff(clouds.offsets)
    changed = tracker.changed(
        frames, anchors, clouds.offsets, values, clouds.weights, _EARLY * tolerance
    )
    rows, offsets = changed.repeat(counts), offsets_of(counts[changed])
    return frames[changed], Marginals(
        offsets, clouds.poses[rows], clouds.weights[rows], clouds.pruned[changed]
    )


def changed_verdicts(tracker: ChangeTracker, objective: Objective, edges: Ints) -> Verdicts:
    """The verdicts of `edges` that are news to `tracker`."""
    now = objective.verdicts(edges)
    blank = np.zeros((len(now.posteriors), 0))
    changed = tracker.changed(edges, now.chosen, now.offsets, blank, now.posteriors, 0.0)
    return now if changed.all() else objective.verdicts(edges[changed])
