"""The list of sensors, and the settings of all of them together."""

from pydantic import model_validator
from typing_extensions import Self

from measync_ros.sensors.common.settings import RobotSettings, SensorSettings
from measync_ros.sensors.common.topics import Subscription
from measync_ros.sensors.gnss.settings import GnssSettings
from measync_ros.sensors.objects.settings import ObjectSettings
from measync_ros.sensors.odometry.settings import OdometrySettings
from measync_ros.sensors.poses.settings import PoseSettings
from measync_ros.sensors.relative_poses.settings import RelativePoseSettings
from measync_ros.sensors.scans.settings import ScanSettings
from measync_ros.sensors.stacks.settings import StackSettings
from measync_ros.sensors.tags.settings import TagSettings
from measync_ros.settings.base import Section


class InputSettings(
    Section,
    RobotSettings,
    RelativePoseSettings,
    OdometrySettings,
    ScanSettings,
    TagSettings,
    ObjectSettings,
    GnssSettings,
    PoseSettings,  # after the other observations, for its `inspect`
    StackSettings,
):
    """Which messages become edges, and how. A sensor is added by listing its section here."""

    @property
    def motion_topic(self) -> str:
        """The one that keyframes are made from, if any: the odometry's, or the first lidar's."""
        return self.odometry_topic or next(iter(self.scan_topics), "")

    @model_validator(mode="after")
    def _check_topics(self) -> Self:
        for name, topics in self.observation_settings.items():
            if topics and not self.motion_topic:
                raise ValueError(f"{name} needs odometry_topic or scan_topics, for its keyframes")
        if self.graph_topics and self.motion_topic:
            raise ValueError(
                "graph_topics has odometry: leave odometry_topic empty, and scan_topics"
            )
        topics = [self.odometry_topic, *self.observation_topics, *self.graph_topics]
        for topic in topics:
            if topics.count(topic) > 1 or topic in self.camera_info_topics:
                raise ValueError(f"the topic {topic} is named twice")
        return self


SENSORS = [base for base in InputSettings.__bases__ if issubclass(base, SensorSettings)]
MESSAGE_TYPES = tuple(dict.fromkeys(kind for sensor in SENSORS for kind in sensor.TYPES))


def subscriptions(settings: InputSettings) -> list[Subscription]:
    """Those of all sensors, `MEASURES` first."""
    return [wanted for sensor in SENSORS for wanted in sensor.subscriptions(settings)]
