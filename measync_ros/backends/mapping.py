"""Mode `mapping`: every sound edge goes into the graph, and stays."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from measync_ros.backends.backend import Backend
from measync_ros.errors import InputError
from measync_ros.estimates import Clouds
from measync_ros.io.state.records import SavedMap
from measync_ros.io.state.saving import state_of, synchronizer_from
from measync_ros.sensors.frontend import Frontend, Intake
from measync_ros.settings import Settings


class MappingBackend(Backend):
    """It gives the edges their numbers, in the order in which they come."""

    def __init__(self, settings: Settings, saved: SavedMap) -> None:
        self._warnings: list[str] = []
        self.sync = synchronizer_from(settings, saved, self._warnings.append)

    def add(self, intake: Intake) -> Intake:
        first = self.sync.edge_count
        try:
            self.sync.extend(intake.edges)
        except InputError:
            intake = self._add_singly(intake)
        for number, handle in enumerate(intake.handles, first):
            handle.number = number
        if withdrawn := {edge.number for edge in intake.withdrawn if edge.number is not None}:
            overrides = self.sync.overrides
            self.sync.overrule(replace(overrides, vanished=overrides.vanished | withdrawn))
        return intake

    def take_warnings(self) -> list[str]:
        warnings, self._warnings = self._warnings, []
        return warnings

    def clouds(self, frames: Sequence[int]) -> Clouds:
        return self.sync.clouds(frames or None)

    def save(self, frontend: Frontend) -> SavedMap:
        return state_of(self.sync, frontend)

    def _add_singly(self, intake: Intake) -> Intake:
        """The graph is at a limit: keep the edges that still fit."""
        kept, refusals = [], list(intake.refusals)
        for k in range(len(intake.edges)):
            edge = intake.edges.take(np.array([k]))
            try:
                self.sync.extend(edge)
                kept.append(k)
            except InputError as error:
                refusals.append(f"the edge from {edge.ends[0, 0]} to {edge.ends[0, 1]}: {error}")
        edges, handles = intake.edges.take(np.array(kept, int)), [intake.handles[k] for k in kept]
        return replace(intake, edges=edges, handles=handles, refusals=tuple(refusals))
