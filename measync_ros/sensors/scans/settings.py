"""The lidars' settings and topics."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

from pydantic import Field

from measync_ros.sensors.common import topics
from measync_ros.sensors.common.settings import (
    ObservationTopics,
    SensorSettings,
)
from measync_ros.sensors.common.topics import Subscription

if TYPE_CHECKING:
    from measync_ros.sensors.common.suggestion import RecordedRobot
    from measync_ros.settings.inputs import InputSettings


class ScanSettings(SensorSettings):
    """Lidar"""

    SENSOR = "measync_ros.sensors.scans.sensor:ScanSensor"
    TYPES: ClassVar[tuple[str, ...]] = (topics.SCAN_TYPE,)
    MOUNTED: ClassVar[tuple[str, ...]] = (topics.SCAN_TYPE,)

    scan_topics: ObservationTopics = Field(
        default=[], description="sensor_msgs/LaserScan, one for each level 2D lidar."
    )
    scan_hypotheses: int = Field(
        default=8,
        ge=1,
        le=24,
        description="The most peaks of a match that go into its edge. 1: the best alone.",
    )
    map_resolution: float = Field(
        default=0.05, ge=0.005, le=10.0, description="The cell of the scans' occupancy grid, in m."
    )

    @staticmethod
    def subscriptions(settings: InputSettings) -> list[Subscription]:
        return [
            Subscription(topic, topics.SCAN_TYPE, odometry=topic == settings.motion_topic)
            for topic in settings.scan_topics
        ]

    @staticmethod
    def inspect(robot: RecordedRobot) -> None:
        robot.use("scan_topics", topics.SCAN_TYPE)
