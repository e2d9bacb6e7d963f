"""Taking back the edges of objects that do not exist, and sightings that were another's."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from measync_ros.sensors.common.edge_queue import EdgeHandle
from measync_ros.sensors.objects.review import misplaced

if TYPE_CHECKING:
    from measync_ros.backends.synchronizer import Synchronizer
    from measync_ros.sensors.objects.catalogue import Catalogue
    from measync_ros.sensors.objects.run import Run
    from measync_ros.sensors.robot import Robot

# Of the graph's edges: so many more make a review due, and so many that are wrong are withdrawn.
_SHARE = 0.1


class Withdrawals:
    """A withdrawal has the graph solved anew, so they are made together, and ever more seldom."""

    def __init__(self, robot: Robot, catalogue: Catalogue) -> None:
        self._robot, self._catalogue = robot, catalogue
        self.frames = {frame for frame, record in catalogue.records.items() if record.gone}
        self._due, self._is_last = 0.0, False

    def review(self, sync: Synchronizer, run: Run, final: bool) -> bool:
        """Return whether any edge was withdrawn. Lifelong mode may have folded them, so none is."""
        settings = self._robot.settings
        due = sync.edge_count >= self._due or (final and not self._is_last)
        if not due or sync.backlog or settings.map_is_fixed or settings.graph_is_bounded:
            return False
        self._due, self._is_last = (1 + _SHARE) * sync.edge_count + 1, final
        edges, moves = sync.edges(), misplaced(sync, run.tracker.objects)
        pairs = {(seen.motion.keyframe.frame, own.frame) for seen, own, _ in moves}
        ends = zip(*edges.ends[edges.offsets[:-1]].T.tolist(), strict=True)
        wrong = np.array([pair in pairs or pair[1] in self.frames for pair in ends], bool)
        numbers = set(sync.edge_numbers[wrong].tolist()) - sync.overrides.vanished
        if len(numbers) <= (0 if final else _SHARE * sync.edge_count):
            return False
        self._robot.edges.withdrawn += [EdgeHandle(number=number) for number in sorted(numbers)]
        for seen, own, other in moves:
            own.latest.remove(seen)
            own.sightings, other.sightings = own.sightings - 1, other.sightings + 1
            run.give(other, seen)
        self._catalogue.write(run.tracker.objects)
        return True
