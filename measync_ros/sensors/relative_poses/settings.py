"""The topic of the edges, which needs no setting."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

from measync_ros.sensors.common import topics
from measync_ros.sensors.common.settings import (
    SensorSettings,
)
from measync_ros.sensors.common.topics import Subscription

if TYPE_CHECKING:
    from measync_ros.settings.inputs import InputSettings


class RelativePoseSettings(SensorSettings):
    """Edges"""

    SENSOR = "measync_ros.sensors.relative_poses.sensor:RelativePoseSensor"
    TYPES: ClassVar[tuple[str, ...]] = (topics.MEASURE_TYPE,)

    @staticmethod
    def subscriptions(settings: InputSettings) -> list[Subscription]:
        return [Subscription(topics.MEASURES, topics.MEASURE_TYPE)]
