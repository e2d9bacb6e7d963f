"""Takes the odometry, whose stamps are the robot's clock, and tf."""

from dataclasses import astuple
from functools import partial

from measync_ros.sensors.common import topics
from measync_ros.sensors.common.fields import Message, stamp_of
from measync_ros.sensors.odometry.saved import SavedKeyframe, SavedOdometry
from measync_ros.sensors.robot import Robot
from measync_ros.sensors.sensor import Sensor


class OdometrySensor(Sensor):
    """A message waits while tf does not join its frame to the base frame."""

    def __init__(self, robot: Robot) -> None:
        self._robot = robot

    def handle(self, topic: str, message: Message) -> None:
        robot = self._robot
        if not hasattr(message, "transforms"):
            robot.mounts.now = stamp = stamp_of(message.header)
            child = getattr(message, "child_frame_id", "")
            robot.waiting.add(topic, child, stamp, partial(self._follow_pose, message))
        elif message.transforms:
            robot.mounts.hear(message, topics.is_static(topic))
            if topic == robot.settings.odometry_topic:
                stamp = stamp_of(message.transforms[0].header)
                robot.waiting.add(topic, "", stamp, partial(self._follow_tf, message))

    def release(self, final: bool) -> None:
        if final:
            self._robot.runs.close()

    def save(self) -> SavedOdometry:
        keyframe = self._robot.settled_keyframe()
        latest = SavedKeyframe.model_validate(keyframe) if keyframe else None
        return SavedOdometry(latest=latest, factors=astuple(self._robot.calibration.factors))

    def _follow_tf(self, message: Message) -> None:
        for reading in self._robot.readings.of_transforms(message):
            self._robot.follow(reading)

    def _follow_pose(self, message: Message) -> None:
        self._robot.follow(self._robot.readings.of_pose(message))
