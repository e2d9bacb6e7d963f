"""The receivers' settings and topics."""

from __future__ import annotations

from array import array
from typing import TYPE_CHECKING, ClassVar

from pydantic import Field, field_validator

from measync_ros.sensors.common import topics
from measync_ros.sensors.common.settings import (
    ObservationTopics,
    SensorSettings,
    numbers_in,
)
from measync_ros.sensors.common.topics import Subscription
from measync_ros.sensors.gnss.geodesy import Datum

if TYPE_CHECKING:
    from measync_ros.sensors.common.suggestion import RecordedRobot
    from measync_ros.settings.inputs import InputSettings


def parse_datum(entry: str) -> Datum:
    """From the setting `gnss_datum`."""
    numbers = numbers_in(entry.replace(", ", " ").split())
    if len(numbers) != 3:
        raise ValueError("expected 'LATITUDE LONGITUDE ALTITUDE', such as '48.14 11.57 560'")
    return Datum(*numbers)


class GnssSettings(SensorSettings):
    """GNSS"""

    SENSOR = "measync_ros.sensors.gnss.sensor:GnssSensor"
    TYPES: ClassVar[tuple[str, ...]] = (topics.GNSS_TYPE,)
    MOUNTED: ClassVar[tuple[str, ...]] = (topics.GNSS_TYPE,)

    gnss_topics: ObservationTopics = Field(
        default=[], description="sensor_msgs/NavSatFix, one for each antenna."
    )
    gnss_datum: str = Field(
        default="",
        description="The origin of the map, 'LATITUDE LONGITUDE ALTITUDE' in degrees and m above "
        "WGS 84. Empty: the first fix. A saved map keeps its own.",
    )
    gnss_sigma: float = Field(
        default=3.0,
        ge=1e-3,
        le=1e3,
        description="Horizontal noise of a fix that states no covariance, in m.",
    )

    @staticmethod
    def subscriptions(settings: InputSettings) -> list[Subscription]:
        return [Subscription(topic, topics.GNSS_TYPE) for topic in settings.gnss_topics]

    @classmethod
    def in_use(cls, settings: InputSettings) -> bool:
        """A datum alone is saved too, and places the map on the Earth."""
        return bool(settings.gnss_topics or settings.gnss_datum)

    @staticmethod
    def inspect(robot: RecordedRobot) -> None:
        from measync_ros.sensors.gnss.fixes import is_fix

        for topic in robot.contents.of_type(topics.GNSS_TYPE):
            if not any(map(is_fix, robot.contents.sample(topic))):
                robot.suggestion.leave(topic, "it has no fix")
        robot.use("gnss_topics", topics.GNSS_TYPE)

    @field_validator("gnss_datum", mode="before")
    @classmethod
    def _check_datum(cls, entry: object) -> object:
        entry = " ".join(map(str, entry)) if isinstance(entry, list | tuple | array) else entry
        if isinstance(entry, str) and (entry := entry.strip()):
            parse_datum(entry)
        return entry
