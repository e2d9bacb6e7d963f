"""Mode `localization`: the map stays as it is, and the edges only tell where the robot is."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from measync_ros.backends.backend import Backend
from measync_ros.backends.localization.fixed_map import FixedMap
from measync_ros.backends.localization.localiser import Estimate, Localiser
from measync_ros.estimates import Clouds, Joint
from measync_ros.graph.table import EdgeTable
from measync_ros.io.state.records import SavedMap
from measync_ros.io.state.saving import synchronizer_from
from measync_ros.lie.matrices import pose_of
from measync_ros.sensors.frontend import Frontend, Intake
from measync_ros.settings import Settings

_REMEMBERED = 2000  # estimates, by a node that may run for days


class LocalizationBackend(Backend):
    """Unless it is `recording`, it remembers only the end of the robot's run."""

    def __init__(self, settings: Settings, saved: SavedMap, recording: bool) -> None:
        self._settings, self._saved = settings, saved
        self._warnings: list[str] = []
        self.sync = synchronizer_from(settings, saved, self._warnings.append)
        self._estimates = deque[Estimate](maxlen=None if recording else _REMEMBERED)

    @property
    def estimates(self) -> list[Estimate]:
        """The last one at each of the robot's frames."""
        return [*self._estimates, *filter(None, [self.localiser.estimate])]

    @cached_property
    def localiser(self) -> Localiser:
        """Made when it is first needed, since the map may have to be solved for it."""
        self.sync.update(thorough=True)
        localiser = Localiser(self._settings, FixedMap(self.sync, self._saved.attachments))
        self._warnings += localiser.warnings
        return localiser

    def add(self, intake: Intake) -> Intake:
        self._estimates += self.localiser.take(intake)
        return replace(intake, edges=EdgeTable.joined([]), handles=[], attachments=())

    def take_warnings(self) -> list[str]:
        warnings, self._warnings = self._warnings, []
        return warnings

    def clouds(self, frames: Sequence[int]) -> Clouds:
        """Or of the robot's newest frame alone. The chance of being elsewhere counts as pruned."""
        robot, anchor = self.localiser.estimate, self.localiser.anchor
        if not (robot and robot.belief.modes and list(frames) == [robot.frame]):
            return self.sync.clouds(frames or None)
        cloud = robot.cloud(anchor, self._settings.particles)
        ids, total = np.array([[robot.frame], [anchor]], np.uint64), cloud.weights.sum()
        offsets, pruned = np.array([0, len(cloud.weights)]), np.array([1 - total])
        return Clouds(ids[0], ids[1], offsets, cloud.poses, cloud.weights / total, pruned)

    def joint(self, frames: Sequence[int], count: int) -> Joint:
        """The robot's newest frame may be among them. It is independent of a map that is fixed."""
        robot = self.localiser.estimate
        if not (robot and robot.belief.modes and robot.frame in frames):
            return self.sync.joint(frames, count)
        modes, own = robot.belief.modes, np.array([frame == robot.frame for frame in frames])
        origin = self.sync.first_frame  # it holds the robot's columns, and has the map's anchor
        rest = self.sync.joint([origin if f == robot.frame else f for f in frames], count)
        weights = np.outer([mode.weight for mode in modes], rest.weights * (1 - rest.pruned_weight))
        ours, theirs = np.unravel_index(np.argsort(-weights, None, "stable")[:count], weights.shape)
        poses, covariances, kept = (
            rest.poses[theirs],
            rest.covariances[theirs],
            weights[ours, theirs],
        )
        poses[:, own] = pose_of(np.array([[modes[k].pose] for k in ours]))
        covariances[:, own] = np.array([[modes[k].covariance] for k in ours])
        ids, pruned = np.array(frames, np.uint64), float(1 - kept.sum())
        return Joint(ids, rest.anchors, kept / kept.sum(), poses, covariances, pruned, False)

    def save(self, frontend: Frontend) -> SavedMap:
        return self._saved
