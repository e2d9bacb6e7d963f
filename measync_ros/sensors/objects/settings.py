"""The object detectors' settings and topics."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, ClassVar

from pydantic import Field
from typing_extensions import Self

from measync_ros.sensors.common import topics
from measync_ros.sensors.common.settings import (
    Entries,
    ObservationTopics,
    SensorSettings,
    parsed_by,
)
from measync_ros.sensors.common.topics import Subscription

if TYPE_CHECKING:
    from measync_ros.sensors.common.suggestion import RecordedRobot
    from measync_ros.settings.inputs import InputSettings


@dataclass(frozen=True)
class Symmetry:
    """An entry of `object_symmetries`: the class looks the same after 1/order of a turn.

    Order 0 is round: it looks the same after any turn.
    """

    class_id: str
    axis: int
    order: int

    @classmethod
    def parse(cls, entry: str) -> Self:
        words = entry.rsplit(maxsplit=2)
        if len(words) != 3 or words[1] not in ("x", "y", "z") or not words[2].isdecimal():
            raise ValueError(f"expected 'CLASS AXIS ORDER', such as 'crate z 4', not {entry!r}")
        if int(words[2]) > 360:
            raise ValueError(f"the order must be from 0 (round) to 360 in {entry!r}")
        return cls(words[0], "xyz".index(words[1]), int(words[2]))


class ObjectSettings(SensorSettings):
    """Objects"""

    SENSOR = "measync_ros.sensors.objects.sensor:ObjectSensor"
    TYPES: ClassVar[tuple[str, ...]] = (topics.OBJECTS_TYPE,)
    MOUNTED: ClassVar[tuple[str, ...]] = (topics.OBJECTS_TYPE,)

    object_topics: ObservationTopics = Field(
        default=[], description="vision_msgs/Detection3DArray of objects that stay in place."
    )
    object_symmetries: Annotated[Entries, parsed_by(Symmetry.parse)] = Field(
        default=[],
        description="Each 'CLASS AXIS ORDER': 'crate z 4' looks the same every quarter turn, "
        "and 'bottle z 0' is round.",
    )

    @staticmethod
    def subscriptions(settings: InputSettings) -> list[Subscription]:
        return [Subscription(topic, topics.OBJECTS_TYPE) for topic in settings.object_topics]

    @staticmethod
    def inspect(robot: RecordedRobot) -> None:
        robot.use("object_topics", topics.OBJECTS_TYPE, one_per_frame=False)
