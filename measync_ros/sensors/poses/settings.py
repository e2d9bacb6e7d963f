"""The settings and topics of absolute poses."""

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


class PoseSettings(SensorSettings):
    """Absolute poses"""

    SENSOR = "measync_ros.sensors.poses.sensor:PoseSensor"
    TYPES: ClassVar[tuple[str, ...]] = (topics.POSE_TYPE,)

    pose_topics: ObservationTopics = Field(
        default=[],
        description="geometry_msgs/PoseWithCovarianceStamped: absolute poses of base_frame.",
    )

    @staticmethod
    def subscriptions(settings: InputSettings) -> list[Subscription]:
        wanted = [Subscription(topic, topics.POSE_TYPE) for topic in settings.pose_topics]
        taken = {topic.lstrip("/") for topic in (settings.odometry_topic, *settings.pose_topics)}
        if settings.map_is_fixed and settings.motion_topic and topics.HINTS not in taken:
            wanted.append(Subscription(topics.HINTS, topics.POSE_TYPE, optional=True))
        return wanted

    @staticmethod
    def inspect(robot: RecordedRobot) -> None:
        """They are usually another localiser's result, so only for want of any other sensor."""
        suggestion = robot.suggestion
        alone = not suggestion.settings().observation_topics
        for topic in robot.contents.of_type(topics.POSE_TYPE):
            if topic not in suggestion.uses and robot.contents.frame(topic) != robot.odom_frame:
                if alone:
                    suggestion.use(topic, "pose_topics")
                suggestion.leave(topic, "if these are absolute poses that you trust: pose_topics")
