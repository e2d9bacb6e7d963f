"""Takes `Detection3DArray`s."""

from measync_ros.sensors.common.drafts import Draft
from measync_ros.sensors.common.fields import Message
from measync_ros.sensors.common.ids import OBJECTS, range_of
from measync_ros.sensors.common.sightings import FirstSightings
from measync_ros.sensors.objects.detections import Objects
from measync_ros.sensors.odometry.keyframes import Motion
from measync_ros.sensors.robot import Robot
from measync_ros.sensors.sensor import Sensor


class ObjectSensor(Sensor):
    def __init__(self, robot: Robot) -> None:
        self._robot, self._firsts = robot, FirstSightings(robot.calibration)
        saved = frozenset(frame for frame in robot.saved.frames if range_of(frame) == OBJECTS)
        self._objects = Objects(robot.settings, saved)

    def handle(self, topic: str, message: Message) -> None:
        if message.detections:
            self._robot.observe(topic, message, self._edges)

    def _edges(self, topic: str, message: Message, motion: Motion) -> list[Draft]:
        body_T_sensor = self._robot.body_T(message.header.frame_id, motion.stamp)
        seen = self._objects.sightings(message.detections, motion.reckoning, body_T_sensor)
        firsts = [pair for pair in seen if self._firsts.is_first(topic, pair[0], motion)]
        return self._firsts.drafts(topic, firsts, motion, body_T_sensor)
