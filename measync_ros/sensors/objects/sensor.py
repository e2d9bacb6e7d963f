"""Takes `Detection3DArray`s."""

from __future__ import annotations

from collections import defaultdict
from typing import TYPE_CHECKING

from measync_ros.sensors.common.drafts import Draft
from measync_ros.sensors.common.fields import Message, seconds
from measync_ros.sensors.common.ids import object_frame
from measync_ros.sensors.common.sightings import FirstSightings
from measync_ros.sensors.common.waiting import refusing
from measync_ros.sensors.objects.catalogue import Catalogue
from measync_ros.sensors.objects.detections import Detection
from measync_ros.sensors.objects.detector import Detector
from measync_ros.sensors.objects.instance import Facing, Instance, Seen
from measync_ros.sensors.objects.run import Run
from measync_ros.sensors.objects.sightings import expanded, joined, sighting_of
from measync_ros.sensors.objects.withdrawals import Withdrawals
from measync_ros.sensors.odometry.keyframes import Motion
from measync_ros.sensors.robot import Robot
from measync_ros.sensors.sensor import Job, Sensor

if TYPE_CHECKING:
    from measync_ros.backends.synchronizer import Synchronizer


class ObjectSensor(Sensor):
    """A detection with an id is known by that and its class. The others go to the `Run`."""

    def __init__(self, robot: Robot) -> None:
        self._robot, self._firsts = robot, FirstSightings(robot.calibration)
        self._catalogue = Catalogue(robot)
        self._withdrawals = Withdrawals(robot, self._catalogue)
        self._detectors: dict[tuple[str, str], Detector] = defaultdict(Detector)
        self._run: Run | None = None
        self._ended = False

    def handle(self, topic: str, message: Message) -> None:
        if message.detections or (topic, message.header.frame_id) in self._detectors:
            self._robot.observe(topic, message, self._edges)

    def release(self, final: bool) -> None:
        self._ended |= final
        if self._run and final:
            self._run.finish()
        elif self._run:
            self._catalogue.write(self._run.tracker.objects)

    def jobs(self, sync: Synchronizer, most: float) -> list[Job]:
        """The review needs the map, so it is made here. An empty job has its edges fetched."""
        if not self._run:
            return []
        changed = self._run.review(sync)
        changed |= self._withdrawals.review(sync, self._run, self._ended)
        self._ended &= changed
        return [lambda: None] * changed

    def _edges(self, topic: str, message: Message, motion: Motion) -> list[Draft]:
        robot, frame = self._robot, message.header.frame_id
        body_T_sensor = robot.body_T(frame, motion.stamp)
        if self._run and not self._run.goes_on(motion):
            self._run.close()
            self._run = None
        self._run = run = self._run or Run(robot, self._catalogue, self._withdrawals, motion)
        run.follow(motion)
        unnamed, drafts = [], []
        for k, each in enumerate(message.detections):
            with refusing(f"{topic} at {seconds(motion.stamp)}, detection {k}", robot.refusals):
                if (detection := Detection.of(each, robot.settings)).id:
                    drafts += self._named(Seen(topic, motion, body_T_sensor, detection), run)
                else:
                    unnamed.append(detection)
        run.observe(topic, unnamed, self._detectors[topic, frame], body_T_sensor)
        return drafts

    def _named(self, seen: Seen, run: Run) -> list[Draft]:
        """Each class with that id is an object, and the solver judges which was seen."""
        catalogue, detection, votes = self._catalogue, seen.detection, seen.detection.votes()
        frames = {name: object_frame(name, detection.id) for name in votes}
        if not self._firsts.is_first(seen.topic, min(frames.values()), seen.motion):
            return []
        objects, parts = {}, []
        for name, frame in frames.items():
            new = Instance(-1, 1.0, frame=frame, votes={name: 0.0}, earlier=0.0)
            objects[frame] = each = catalogue.named.get(frame, new)
            group, axes = catalogue.group(name), run.axes(seen)
            first = detection.sensor_T_object[detection.classes.index(name), :3, :3]
            each.shown = each.shown or Facing(name, axes @ first, 0.0)
            parts.append(expanded(sighting_of(frame, each.shown, detection, group, axes), group))
        for each in objects.values():
            each.hit(votes[each.class_id], {each.class_id: votes[each.class_id]})
            each.end_keyframe()
        catalogue.named |= objects
        catalogue.write(list(objects.values()))
        found = [(min(objects), [joined(parts)])]
        return self._firsts.drafts(seen.topic, found, seen.motion, seen.body_T_sensor)
