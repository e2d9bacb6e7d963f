"""The settings that all sensors share, and what each sensor's own section declares."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal

from pydantic import AfterValidator, BaseModel, Field
from typing_extensions import Self

from measync_ros.sensors.common.topics import Subscription

if TYPE_CHECKING:
    from measync_ros.sensors.common.suggestion import RecordedRobot
    from measync_ros.settings.inputs import InputSettings


def _filled(entries: list[str]) -> list[str]:
    """A ROS parameter file cannot hold an empty list, so [""] stands for one."""
    return [entry.strip() for entry in entries if entry.strip()]


_OBSERVES = "its messages attach to keyframes"
Entries = Annotated[list[str], AfterValidator(_filled)]
ObservationTopics = Annotated[Entries, _OBSERVES]


def is_image_map(name: object) -> bool:
    return str(name).lower().endswith((".yaml", ".yml"))


def parsed_by(parse: Callable[[str], object]) -> AfterValidator:
    """Refuses a list with an entry at which `parse` raises."""

    def check(entries: list[str]) -> list[str]:
        for entry in entries:
            parse(entry)
        return entries

    return AfterValidator(check)


def numbers_in(words: list[str]) -> tuple[float, ...]:
    """Nothing unless all are finite numbers."""
    try:
        numbers = tuple(map(float, words))
    except ValueError:
        return ()
    return numbers if all(map(math.isfinite, numbers)) else ()


@dataclass(frozen=True)
class Mount:
    """An entry of `mounts`: parent_T_child."""

    parent: str
    child: str
    pose: tuple[float, ...]

    @classmethod
    def parse(cls, entry: str) -> Self:
        words = entry.split()
        pose = numbers_in(words[2:])
        if len(pose) != 7 or not any(pose[3:]) or words[0] == words[1]:
            raise ValueError(f"expected 'PARENT CHILD x y z qx qy qz qw', not {entry!r}")
        return cls(words[0], words[1], pose)


class RobotSettings(BaseModel):
    """The map and the robot"""

    mode: Literal["mapping", "lifelong", "localization"] = Field(
        default="mapping",
        description="mapping keeps every frame. lifelong keeps the graph bounded, and lets "
        "landmarks move. localization finds the robot in a saved map.",
    )
    map_file: str = Field(
        default="",
        description="A saved map to start from, or Nav2's map.yaml, which sets mode localization. "
        "In the other modes, a journal that holds edges comes first.",
    )
    retirement_distance: float = Field(
        default=1.0,
        ge=1e-3,
        le=1e4,
        description="In lifelong mode, a frame this near to one of an earlier visit retires, in m.",
    )
    default_translation_sigma: float = Field(
        default=0.1,
        ge=1e-6,
        le=1e6,
        description="Stands in for a translation variance of zero in a message, in m.",
    )
    default_rotation_sigma: float = Field(
        default=0.05,
        ge=1e-6,
        le=1e6,
        description="Stands in for a rotation variance of zero in a message, in rad.",
    )
    map_frame: str = Field(
        default="map",
        min_length=1,
        description="The tf frame of everything that is published, and of absolute poses.",
    )
    odom_frame: str = Field(
        default="",
        description="The odometry's fixed frame, and the child of map_frame on /tf. "
        "Empty: the odometry's own frame_id, or odom if it comes from /tf.",
    )
    base_frame: str = Field(
        default="",
        description="The tf frame that keyframes are poses of. "
        "Empty: the odometry's child frame, or base_link if it names none.",
    )
    tf_topic: str = Field(
        default="/tf",
        pattern=r"(^|/)tf$",
        description="Where mounts are read, with its _static partner, and map → odom is "
        "published. A Nav2 robot in a namespace needs tf.",
    )
    mounts: Annotated[Entries, parsed_by(Mount.parse)] = Field(
        default=[],
        description="Fixed transforms that add to or override tf, each "
        "'PARENT CHILD x y z qx qy qz qw'.",
    )

    @property
    def graph_is_bounded(self) -> bool:
        """Whether frames retire, so that the graph grows with the area and not with time."""
        return self.mode == "lifelong"

    @property
    def map_is_fixed(self) -> bool:
        """Whether the robot is only localised, so that its edges are not kept."""
        return self.mode == "localization"

    @property
    def map_is_image(self) -> bool:
        """Whether `map_file` is a map.yaml of Nav2's."""
        return is_image_map(self.map_file)

    @property
    def observation_settings(self) -> dict[str, list[str]]:
        """The values of all settings of the type `ObservationTopics`, by their names."""
        fields = type(self).model_fields.items()
        return {name: getattr(self, name) for name, field in fields if _OBSERVES in field.metadata}

    @property
    def observation_topics(self) -> list[str]:
        """All whose messages attach to keyframes."""
        return [topic for named in self.observation_settings.values() for topic in named]


class SensorSettings(BaseModel):
    """One sensor's section of the settings. It names the sensor's class without loading it."""

    SENSOR: ClassVar[str]  # module:class
    TYPES: ClassVar[tuple[str, ...]]  # of its messages, each before those that depend on it
    MOUNTED: ClassVar[tuple[str, ...]] = ()  # those whose tf frame is on the robot

    @staticmethod
    def subscriptions(settings: InputSettings) -> list[Subscription]:
        """The topics whose messages the sensor is to be given."""
        raise NotImplementedError

    @classmethod
    def in_use(cls, settings: InputSettings) -> bool:
        """Whether the sensor is to be made."""
        return bool(cls.subscriptions(settings))

    @staticmethod
    def inspect(robot: RecordedRobot) -> None:
        """For `measync inspect`: suggest settings for the sensor's topics in a bag."""
