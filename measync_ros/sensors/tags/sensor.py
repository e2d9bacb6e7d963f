"""Takes `AprilTagDetectionArray`s, and the `CameraInfo` of each camera."""

from typing import TYPE_CHECKING

from measync_ros.errors import InputError
from measync_ros.sensors.common.drafts import Draft
from measync_ros.sensors.common.fields import Message
from measync_ros.sensors.common.ids import tag_frame
from measync_ros.sensors.common.sightings import FirstSightings
from measync_ros.sensors.common.waiting import NotYet
from measync_ros.sensors.odometry.keyframes import Motion
from measync_ros.sensors.robot import Robot
from measync_ros.sensors.sensor import Sensor
from measync_ros.sensors.tags.settings import camera_topics
from measync_ros.sensors.tags.stereo import Stereo
from measync_ros.settings.inputs import InputSettings

if TYPE_CHECKING:
    from measync_ros.sensors.tags.fiducials import Fiducials


class TagSensor(Sensor):
    def __init__(self, robot: Robot) -> None:
        self._robot, self._firsts = robot, FirstSightings(robot.calibration)
        self._camera_topics = camera_topics(robot.settings)
        self._cameras: dict[str, Message] = {}  # the latest CameraInfo, by its topic
        self._fiducials = load_fiducials(robot.settings)
        self._stereo = Stereo(robot.settings, robot.mounts, robot.warnings.append)

    def handle(self, topic: str, message: Message) -> None:
        if topic not in self._camera_topics:
            self._cameras[topic] = message
        elif message.detections:
            self._robot.observe(topic, message, self._edges)

    def _edges(self, topic: str, message: Message, motion: Motion) -> list[Draft]:
        frame = message.header.frame_id
        body_T_frame = self._robot.body_T(frame, motion.stamp)
        if (camera := self._cameras.get(self._camera_topics[topic])) is None:
            raise NotYet(f"a CameraInfo on {self._camera_topics[topic]}")
        seen = [
            (tag, [self._fiducials.sighting(detection, camera)])
            for detection in message.detections
            if self._firsts.is_first(
                topic, tag := tag_frame(detection.family, detection.id), motion
            )
        ]
        frame_T_camera = self._stereo.frame_T_camera(frame, camera, self._cameras.values())
        return self._firsts.drafts(topic, seen, motion, body_T_frame @ frame_T_camera)


def load_fiducials(settings: InputSettings) -> "Fiducials":
    """Only tags need OpenCV."""
    try:
        from measync_ros.sensors.tags.fiducials import Fiducials
    except ImportError as error:
        raise InputError(
            f"tag_topics needs OpenCV: pip install opencv-python-headless ({error})"
        ) from None
    return Fiducials(settings)
