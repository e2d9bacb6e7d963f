"""Lifelong mode's update: solve a slice, look after the landmarks, and compact when due."""

import math
from dataclasses import replace

import numpy as np

from measync_ros.backends.incremental import IncrementalSolver
from measync_ros.backends.lifelong.archive import Archive, Snapshot, digests_of
from measync_ros.backends.lifelong.engine import BoundedEngine
from measync_ros.backends.lifelong.maintenance import Maintenance, slice_end
from measync_ros.estimates import StopReason, Update
from measync_ros.graph.ledger import Ledger
from measync_ros.settings import Settings
from measync_ros.solver.device import Device
from measync_ros.solver.rpgd import Effort


class CompactingSolver(IncrementalSolver):
    engine: BoundedEngine
    archive: Archive

    def __init__(self, settings: Settings, device: Device) -> None:
        super().__init__(settings, device, Archive())
        self._maintenance = Maintenance(self.landmark_changes)

    def resume(self, snapshot: Snapshot) -> None:
        super().resume(snapshot)
        self._maintenance = Maintenance(self.landmark_changes, resumed=True)

    def _solve(self, effort: Effort) -> Update:
        """A backlog goes in by slices, as it came, since the world may have changed within it.

        An update with a budget compacts only at its start, when the caller has seen what goes.
        """
        iterations, may_compact = 0, True
        while True:
            if may_compact:
                self._compact(thorough=False)
            stop = slice_end(self.ledger.edges, self.good, self.archive)
            last = stop == len(self.ledger)
            stage = effort if last else replace(effort, thorough=False)
            update = self._advance(stage, stop)
            while self._follow_landmarks(stage.thorough):
                update = self._advance(stage, stop)
            iterations, may_compact = iterations + update.iterations, math.isinf(effort.deadline)
            self.good = self.good if self.engine.unfinished else stop
            if self.engine.unfinished or (not last and effort.spent()):
                return replace(update, stop_reason=StopReason.TIME_BUDGET, iterations=iterations)
            if last:
                again = effort.thorough and self._compact(thorough=True)
                return self._advance(effort) if again else replace(update, iterations=iterations)

    def _compact(self, thorough: bool) -> bool:
        engine, ledger = self.engine, self.ledger
        if self.outdated or not self._maintenance.due(engine, thorough):
            return False
        if engine.unfinished:
            engine.advance(Effort())
            self.good = self.in_force.count
        overridden = np.array(list(self.overrides.given), np.int64)
        if not (compacted := self._maintenance.compacted(engine, self.settings, overridden)):
            return False
        self.archive, folded = compacted
        kept = np.flatnonzero(~np.isin(ledger.numbers, folded))
        self.archive.digests.add(digests_of(ledger.edges.take(ledger.positions(folded))))
        self.ledger = Ledger.of(ledger.edges.take(kept), ledger.numbers[kept], ledger.count)
        self.good, self.outdated = self.in_force.count - len(folded), True
        return True

    def _follow_landmarks(self, thorough: bool) -> bool:
        """Whether one has a new instance, so that the graph must be solved anew."""
        later = (
            None if self.engine.unfinished else self._maintenance.followed(self.engine, thorough)
        )
        self.archive, self.outdated = later or self.engine.archive, later is not None
        return self.outdated
