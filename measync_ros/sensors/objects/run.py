"""The objects without ids in one run of the odometry, and their edges."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.lie.matrices import carried, inverse
from measync_ros.sensors.objects.detections import Detection, distinct
from measync_ros.sensors.objects.instance import LIKELY, Facing, Instance, Seen
from measync_ros.sensors.objects.recall import Recall
from measync_ros.sensors.objects.review import coinciding
from measync_ros.sensors.objects.sightings import agreeing
from measync_ros.sensors.objects.tracker import Pair, Tracker
from measync_ros.sensors.odometry.stretches import Tie

if TYPE_CHECKING:
    from measync_ros.backends.synchronizer import Synchronizer
    from measync_ros.sensors.objects.catalogue import Catalogue
    from measync_ros.sensors.objects.detector import Detector
    from measync_ros.sensors.objects.withdrawals import Withdrawals
    from measync_ros.sensors.odometry.keyframes import Motion
    from measync_ros.sensors.robot import Robot

_MOST_KEPT = 256  # sightings of an object, which a merge or a split can give to another
_MOST_KEPT_ONLINE = 16  # the same, where memory must not grow and old keyframes are gone
_LEAD = 1.5  # of another class or facing, from which an object is entered anew with that
_HEADING_SIGMA = 0.2  # rad
_CALIBRATING = 2  # objects of a view. More would share the same error of the odometry.
_LOST = 30  # keyframes in which a fixed map's objects are not seen, and others are


class Run:
    """An object is tentative, and outside the graph, until it is likely to exist."""

    def __init__(
        self, robot: Robot, catalogue: Catalogue, withdrawals: Withdrawals, start: Motion
    ) -> None:
        self._robot, self._catalogue, self._withdrawals = robot, catalogue, withdrawals
        settings = robot.settings
        self.tracker = Tracker(getattr(settings, "solved_group", "") == "se2", catalogue.numbers)
        self._recall = Recall(self.tracker, catalogue)
        self._motion, self._reckoning = start, start.reckoning
        self.tracker.filter.pose[:3, :3] = self._reckoning.run_T_body[:3, :3]  # so that z is up
        self._fixed = settings.map_is_fixed
        self._kept = _MOST_KEPT_ONLINE if self._fixed or settings.graph_is_bounded else _MOST_KEPT
        self._has_other_loops = len(settings.observation_topics) > len(settings.object_topics)
        self._reviewed, self._strangers = -1, 0

    def goes_on(self, motion: Motion) -> bool:
        """Whether the robot is still in this run and, if its map is fixed, not lost in that."""
        return motion.keyframe.reckoning.run == self._reckoning.run and self._strangers < _LOST

    def follow(self, motion: Motion) -> None:
        """Move on to the moment of the next view."""
        if motion.keyframe.frame > self._motion.keyframe.frame:
            self._end_keyframe()
        before, now = self._reckoning, motion.reckoning
        drift = carried(now.drift - before.drift, now.run_T_body)
        self.tracker.filter.move(inverse(before.run_T_body) @ now.run_T_body, drift)
        self._motion, self._reckoning = motion, now

    def observe(self, topic: str, view: list[Detection], detector: Detector, mount: Floats) -> None:
        """Each topic gives one edge to an object from each keyframe, as `FirstSightings` does."""
        for name in dict.fromkeys(name for each in view for name in each.classes):
            self._catalogue.meet(name)
        view, motion = distinct(view), self._motion
        found = self.tracker.observe(view, detector, mount)
        oldest = sorted(each.number for each in found if each)[:_CALIBRATING]
        for each, detection in zip(found, view, strict=True):
            if each and not each.was_seen(topic, motion):
                self.give(each, seen := Seen(topic, motion, mount, detection))
                if each.number in oldest:
                    self._calibrate(each, seen)
            if each and each.frame is None and each.existence >= LIKELY:
                self._enter(each)

    def give(self, instance: Instance, seen: Seen) -> None:
        """Make it a sighting of that object."""
        instance.latest.append(seen)
        del instance.latest[: -self._kept]
        detection, axes = seen.detection, self.axes(seen)
        for k in np.flatnonzero(detection.oriented).tolist():
            name, weight = detection.classes[k], detection.shares[k] * detection.score
            turn = axes @ detection.sensor_T_object[k, :3, :3]
            instance.face(name, turn, weight, self._catalogue.group(name))
            instance.oriented = True
        self._add_edge(instance, seen)

    def axes(self, seen: Seen) -> Floats:
        """filter_R_sensor, by the odometry since then."""
        run_T_body = seen.motion.keyframe.reckoning.run_T_body @ seen.motion.keyframe_T_body
        filter_R_run = self.tracker.filter.pose[:3, :3] @ self._reckoning.run_T_body[:3, :3].T
        return filter_R_run @ run_T_body[:3, :3] @ seen.body_T_sensor[:3, :3]

    def review(self, sync: Synchronizer) -> bool:
        """Learn from the map, once for each keyframe. Return whether objects were merged."""
        if self._reviewed == self.tracker.keyframes or sync.backlog:
            return False
        self._reviewed = self.tracker.keyframes
        merged = self._recall.update(sync, self._motion) and self._merge(self.tracker.duplicates())
        if self._has_other_loops and not self._fixed:
            merged |= self._merge(coinciding(sync, self.tracker.objects))
        return merged

    def finish(self) -> None:
        """No view will settle the tentative objects, so those more likely than not enter."""
        self._end_keyframe(lead=1.0)
        for each in self.tracker.objects:
            if each.frame is None and each.existence >= 0.5:
                self._enter(each)
        self._catalogue.write(self.tracker.objects)

    def close(self) -> None:
        """Leave the objects to the next run."""
        self.finish()
        self._recall.store(list(self.tracker.objects))
        if self._fixed:
            self._catalogue.reset()

    def _end_keyframe(self, lead: float = _LEAD) -> None:
        tracker = self.tracker
        self._merge(tracker.duplicates())
        seen = [each for each in tracker.objects if each.last_seen == tracker.keyframes]
        if self._fixed and seen:
            self._strangers = (self._strangers + 1) * all(each.frame is None for each in seen)
        self._retract(tracker.end_keyframe())
        for each in tracker.objects:
            if each.facings and each.shown and each.is_misread(lead):
                self._retract([each])
                self._enter(each)
        self._catalogue.write(tracker.objects)

    def _merge(self, pairs: list[Pair]) -> bool:
        """The younger one's sightings become edges to the older one."""
        for kept, other in (merged := self.tracker.merge(pairs)):
            if kept.frame is None and other.frame is not None:
                kept.frame, other.frame, kept.shown = other.frame, None, other.shown
                kept.facings, kept.latest, other.latest = other.facings, other.latest, kept.latest
            for seen in other.latest:
                if not kept.was_seen(seen.topic, seen.motion):
                    self.give(kept, seen)
            if kept.frame is None and kept.existence >= LIKELY:
                self._enter(kept)
        self._retract([other for _, other in merged])
        self._catalogue.write([kept for kept, _ in merged])
        return bool(merged)

    def _enter(self, instance: Instance) -> None:
        if not self._fixed:
            self._catalogue.enter(instance)
            instance.shown = instance.likeliest_facing or Facing(instance.class_id, np.eye(3), 0.0)
            for seen in instance.latest:
                self._add_edge(instance, seen)
            self._catalogue.write([instance])

    def _retract(self, objects: list[Instance]) -> None:
        entered = [each for each in objects if each.frame is not None]
        self._catalogue.write(entered, gone=True)
        self._withdrawals.frames.update(each.frame or 0 for each in entered)

    def _add_edge(self, instance: Instance, seen: Seen) -> None:
        if instance.frame is not None and (facing := instance.shown):
            group = self._catalogue.group(facing.name)
            sighting = agreeing(instance.frame, facing, seen.detection, group, self.axes(seen))
            if self._fixed:  # the pattern has told the heading, which the localiser needs
                turns = sighting.covariance[:, 3:, 3:]
                turns[turns.trace(0, 1, 2) > np.pi**2] = _HEADING_SIGMA**2 * np.eye(3)
            self._robot.edges.add(sighting.draft(seen.topic, seen.motion, seen.body_T_sensor))

    def _calibrate(self, instance: Instance, seen: Seen) -> None:
        (point, noise), mount = seen.detection.position(), seen.body_T_sensor
        point, noise = mount[:3] @ np.append(point, 1), mount[:3, :3] @ noise @ mount[:3, :3].T
        tie = Tie(seen.motion.stamp, seen.motion.keyframe.frame, point, 0j, noise)
        self._robot.calibration.sight((seen.topic, -1 - instance.number), tie)
