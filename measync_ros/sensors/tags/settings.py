"""The tag detectors' settings and topics."""

from __future__ import annotations

import posixpath
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal

from pydantic import Field, model_validator
from typing_extensions import Self

from measync_ros.sensors.common import topics
from measync_ros.sensors.common.settings import (
    Entries,
    ObservationTopics,
    SensorSettings,
    numbers_in,
    parsed_by,
)
from measync_ros.sensors.common.topics import Subscription

if TYPE_CHECKING:
    from measync_ros.sensors.common.suggestion import RecordedRobot
    from measync_ros.settings.inputs import InputSettings


@dataclass(frozen=True)
class TagSize:
    """An entry of `tag_sizes`."""

    tag: int
    size: float

    @classmethod
    def parse(cls, entry: str) -> Self:
        numbers = numbers_in(entry.split())
        if len(numbers) != 2 or not numbers[0].is_integer() or numbers[1] <= 0:
            raise ValueError(f"expected 'ID SIZE', such as '7 0.3', not {entry!r}")
        return cls(int(numbers[0]), numbers[1])


class TagSettings(SensorSettings):
    """Tags"""

    SENSOR = "measync_ros.sensors.tags.sensor:TagSensor"
    TYPES: ClassVar[tuple[str, ...]] = topics.CAMERA_TYPE, topics.TAGS_TYPE
    MOUNTED: ClassVar[tuple[str, ...]] = (topics.TAGS_TYPE,)

    tag_topics: ObservationTopics = Field(
        default=[], description="apriltag_msgs/AprilTagDetectionArray, one for each camera."
    )
    camera_info_topics: Entries = Field(
        default=[],
        description="sensor_msgs/CameraInfo, one for each of tag_topics. "
        "Empty: camera_info beside each.",
    )
    tag_size: float = Field(
        default=0.16, ge=1e-4, le=100.0, description="The side between a tag's corners, in m."
    )
    tag_sizes: Annotated[Entries, parsed_by(TagSize.parse)] = Field(
        default=[], description="Exceptions to tag_size, each 'ID SIZE'."
    )
    tag_images_rectified: bool = Field(
        default=True,
        description="Tags were found in rectified images, as apriltag_ros expects; not raw ones.",
    )
    stereo_frame: Literal["auto", "shared", "own"] = Field(
        default="auto",
        description="Whether a stereo pair's second camera shares the first's frame_id, or has "
        "its own. auto tells by tf.",
    )
    tag_corner_sigma: float = Field(
        default=1.0, ge=1e-3, le=100.0, description="Noise of a tag's corners, in pixels."
    )

    @staticmethod
    def subscriptions(settings: InputSettings) -> list[Subscription]:
        tags = [Subscription(topic, topics.TAGS_TYPE) for topic in settings.tag_topics]
        cameras = dict.fromkeys(camera_topics(settings).values())
        return tags + [Subscription(topic, topics.CAMERA_TYPE) for topic in cameras]

    @staticmethod
    def inspect(robot: RecordedRobot) -> None:
        from measync_ros.sensors.tags.inspection import suggest_tags

        suggest_tags(robot)

    @model_validator(mode="after")
    def _check_cameras(self) -> Self:
        if len(self.camera_info_topics) not in (0, len(self.tag_topics)):
            raise ValueError("camera_info_topics needs one entry for each of tag_topics")
        return self


def camera_topics(settings: TagSettings) -> dict[str, str]:
    """The `CameraInfo` topic of each tag topic."""
    beside = [posixpath.join(posixpath.dirname(t), "camera_info") for t in settings.tag_topics]
    return dict(zip(settings.tag_topics, settings.camera_info_topics or beside, strict=True))
