"""The node in localization mode: a session whose map never changes."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from measync_ros.arrays import Ids, Ints
from measync_ros.backends.localization.fixed_map import FixedMap
from measync_ros.backends.localization.localiser import Localiser
from measync_ros.estimates import Clouds
from measync_ros.graph.table import EdgeTable
from measync_ros.io.state.records import SavedMap
from measync_ros.ros.session import Session
from measync_ros.sensors.common.fields import Message
from measync_ros.sensors.frontend import Intake
from measync_ros.settings import Settings


class Locating(Session):
    """`frontend` and `sync` hold the map, and are given nothing. Messages go to the `localiser`."""

    def __init__(self, settings: Settings, saved: SavedMap | None = None) -> None:
        self._saved = saved or SavedMap(EdgeTable.joined([]), settings.solved_group)
        super().__init__(settings.model_copy(update={"mode": "mapping"}), self._saved)
        self._settings = settings
        self.anchor = 0  # of the map's coordinates
        self._holding = False

    @cached_property
    def localiser(self) -> Localiser:
        """Made once the map is solved."""
        self.update(None, thorough=True)
        fixed = FixedMap(self.sync, self._saved.attachments)
        self.anchor = fixed.anchor
        return Localiser(self._settings, self._saved, fixed)

    @property
    def holding(self) -> bool:
        return self._holding

    def release(self) -> None:
        self.localiser.frontend.release()

    def take(self, messages: Iterable[tuple[str, Message]]) -> Intake:
        """Localise. Nothing is left for the map or its journal."""
        intake, _ = self.localiser.feed(messages)
        self._holding = self.localiser.frontend.holding
        warnings, self.localiser.warnings = (*self.localiser.warnings, *intake.warnings), []
        return replace(intake, edges=EdgeTable.joined([]), attachments=(), warnings=warnings)

    def stamps(self, frames: Ids) -> Ints:
        robot, stamps = self.localiser.estimate, super().stamps(frames)
        if robot:
            stamps[frames == np.uint64(robot.frame)] = robot.stamp
        return stamps

    def clouds(self, frames: Sequence[int]) -> Clouds:
        """Or of the robot's newest frame alone. The chance of being elsewhere counts as pruned."""
        robot = self.localiser.estimate
        if not (robot and robot.belief.modes and list(frames) == [robot.frame]):
            return super().clouds(frames)
        cloud = robot.cloud(self.anchor, self._settings.particles)
        ids, total = np.array([[robot.frame], [self.anchor]], np.uint64), cloud.weights.sum()
        offsets, pruned = np.array([0, len(cloud.weights)]), np.array([1 - total])
        return Clouds(ids[0], ids[1], offsets, cloud.poses, cloud.weights / total, pruned)

    def state(self) -> SavedMap:
        return self._saved


def session_for(settings: Settings, saved: SavedMap | None = None) -> Session:
    """Of the kind that `mode` asks for."""
    return (Locating if settings.mode == "localization" else Session)(settings, saved)
