"""The settings and topics of other stacks."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

from pydantic import Field

from measync_ros.sensors.common import topics
from measync_ros.sensors.common.settings import (
    Entries,
    SensorSettings,
)
from measync_ros.sensors.common.topics import Subscription

if TYPE_CHECKING:
    from measync_ros.settings.inputs import InputSettings


class StackSettings(SensorSettings):
    """Other SLAM stacks"""

    SENSOR = "measync_ros.sensors.stacks.sensor:StackSensor"
    TYPES: ClassVar[tuple[str, ...]] = topics.GRAPH_TYPES

    graph_topics: Entries = Field(
        default=[],
        description="The pose graphs of RTAB-Map, Kimera, Hydra or slam_toolbox.",
    )

    @staticmethod
    def subscriptions(settings: InputSettings) -> list[Subscription]:
        kind, others = topics.GRAPH_TYPES[0], topics.GRAPH_TYPES[1:]
        return [Subscription(topic, kind, alternatives=others) for topic in settings.graph_topics]
