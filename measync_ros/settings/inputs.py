"""Settings of the built-in front-ends."""

import math
from array import array
from dataclasses import dataclass
from typing import Literal

from pydantic import Field, ValidationInfo, field_validator, model_validator
from typing_extensions import Self

from measync_ros.sensors.gnss.geodesy import Datum
from measync_ros.settings.base import Section


@dataclass(frozen=True)
class Mount:
    """An entry of `mounts`: parent_T_child."""

    parent: str
    child: str
    pose: tuple[float, ...]

    @classmethod
    def parse(cls, entry: str) -> Self:
        words = entry.split()
        pose = _numbers(words[2:])
        if len(pose) != 7 or not any(pose[3:]) or words[0] == words[1]:
            raise ValueError(f"expected 'PARENT CHILD x y z qx qy qz qw', not {entry!r}")
        return cls(words[0], words[1], pose)


@dataclass(frozen=True)
class TagSize:
    """An entry of `tag_sizes`."""

    tag: int
    size: float

    @classmethod
    def parse(cls, entry: str) -> Self:
        numbers = _numbers(entry.split())
        if len(numbers) != 2 or not numbers[0].is_integer() or numbers[1] <= 0:
            raise ValueError(f"expected 'ID SIZE', such as '7 0.3', not {entry!r}")
        return cls(int(numbers[0]), numbers[1])


@dataclass(frozen=True)
class Symmetry:
    """An entry of `object_symmetries`: the class looks the same after 1/order of a turn."""

    class_id: str
    axis: int
    order: int

    @classmethod
    def parse(cls, entry: str) -> Self:
        words = entry.rsplit(maxsplit=2)
        if len(words) != 3 or words[1] not in ("x", "y", "z") or not words[2].isdecimal():
            raise ValueError(f"expected 'CLASS AXIS ORDER', such as 'crate z 4', not {entry!r}")
        if not 1 <= int(words[2]) <= 360:
            raise ValueError(f"the order must be from 1 to 360 in {entry!r}")
        return cls(words[0], "xyz".index(words[1]), int(words[2]))


def parse_datum(entry: str) -> Datum:
    """From the setting `gnss_datum`."""
    numbers = _numbers(entry.replace(", ", " ").split())
    if len(numbers) != 3:
        raise ValueError("expected 'LATITUDE LONGITUDE ALTITUDE', such as '48.14 11.57 560'")
    return Datum(*numbers)


def _numbers(words: list[str]) -> tuple[float, ...]:
    """Nothing unless all are finite numbers."""
    try:
        numbers = tuple(map(float, words))
    except ValueError:
        return ()
    return numbers if all(map(math.isfinite, numbers)) else ()


_ENTRY_PARSERS = {
    "mounts": Mount.parse,
    "tag_sizes": TagSize.parse,
    "object_symmetries": Symmetry.parse,
}
_OBSERVATION_TOPICS = ("scan_topics", "tag_topics", "object_topics", "pose_topics", "gnss_topics")


class InputSettings(Section):
    """Which messages become edges, and how."""

    mode: Literal["mapping", "lifelong", "localization"] = Field(
        default="mapping",
        description="mapping keeps every frame. lifelong keeps the graph bounded, and lets "
        "landmarks move. localization finds the robot in a saved map.",
    )
    map_file: str = Field(
        default="",
        description="A saved map to start from. Except in localization, a journal that holds "
        "edges comes first.",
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
    odometry_topic: str = Field(
        default="",
        description="nav_msgs/Odometry, PoseStamped or PoseWithCovarianceStamped; or /tf, to "
        "follow odom_frame to base_frame. Keyframes are made from it.",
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
    mounts: list[str] = Field(
        default=[],
        description="Fixed transforms that add to or override tf, each "
        "'PARENT CHILD x y z qx qy qz qw'.",
    )
    keyframe_distance: float = Field(
        default=0.3, ge=0.0, le=1e4, description="A keyframe is made after moving this far, in m."
    )
    keyframe_angle: float = Field(
        default=0.3, ge=0.0, le=3.0, description="A keyframe is made after this turn, in rad."
    )
    keyframe_interval: float = Field(
        default=5.0, ge=0.0, le=1e6, description="A keyframe is made after this long, in s."
    )
    odometry_translation_sigma: float = Field(
        default=0.05,
        ge=1e-6,
        le=100.0,
        description="Drift of the odometry's position over 1 m or 1 rad of motion, in m.",
    )
    odometry_rotation_sigma: float = Field(
        default=0.02,
        ge=1e-6,
        le=10.0,
        description="Drift of the odometry's orientation over 1 m or 1 rad of motion, in rad.",
    )
    calibrate_odometry: bool = Field(
        default=True,
        description="Learn and correct a wrong wheel radius or wheel base.",
    )
    scan_topics: list[str] = Field(
        default=[], description="sensor_msgs/LaserScan, one for each level 2D lidar."
    )
    scan_hypotheses: int = Field(
        default=8,
        ge=1,
        le=24,
        description="The most peaks of a loop search that go into its edge. 1: the best alone.",
    )
    map_resolution: float = Field(
        default=0.05, ge=0.005, le=10.0, description="The cell of the scans' occupancy grid, in m."
    )
    tag_topics: list[str] = Field(
        default=[], description="apriltag_msgs/AprilTagDetectionArray, one for each camera."
    )
    camera_info_topics: list[str] = Field(
        default=[],
        description="sensor_msgs/CameraInfo, one for each of tag_topics. "
        "Empty: camera_info beside each.",
    )
    tag_size: float = Field(
        default=0.16, ge=1e-4, le=100.0, description="The side between a tag's corners, in m."
    )
    tag_sizes: list[str] = Field(default=[], description="Exceptions to tag_size, each 'ID SIZE'.")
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
    object_topics: list[str] = Field(
        default=[], description="vision_msgs/Detection3DArray of objects that stay in place."
    )
    object_symmetries: list[str] = Field(
        default=[],
        description="Each 'CLASS AXIS ORDER': 'crate z 4' looks the same every quarter turn.",
    )
    pose_topics: list[str] = Field(
        default=[],
        description="geometry_msgs/PoseWithCovarianceStamped: absolute poses of base_frame.",
    )
    gnss_topics: list[str] = Field(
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
    graph_topics: list[str] = Field(
        default=[],
        description="The pose graphs of RTAB-Map, Kimera, Hydra or slam_toolbox.",
    )

    @property
    def observation_topics(self) -> list[str]:
        """All whose messages attach to keyframes."""
        return [topic for name in _OBSERVATION_TOPICS for topic in getattr(self, name)]

    @field_validator("gnss_datum", mode="before")
    @classmethod
    def _check_datum(cls, entry: object) -> object:
        entry = " ".join(map(str, entry)) if isinstance(entry, list | tuple | array) else entry
        if isinstance(entry, str) and (entry := entry.strip()):
            parse_datum(entry)
        return entry

    @field_validator(*_ENTRY_PARSERS, *_OBSERVATION_TOPICS, "camera_info_topics", "graph_topics")
    @classmethod
    def _check_entries(cls, entries: list[str], info: ValidationInfo) -> list[str]:
        # A ROS parameter file cannot hold an empty list, so [""] stands for one.
        entries = [entry.strip() for entry in entries if entry.strip()]
        if parse := _ENTRY_PARSERS.get(info.field_name or ""):
            for entry in entries:
                parse(entry)
        return entries

    @model_validator(mode="after")
    def _check_topics(self) -> Self:
        for name in _OBSERVATION_TOPICS:
            if getattr(self, name) and not self.odometry_topic:
                raise ValueError(f"{name} needs odometry_topic, to attach observations by stamp")
        if len(self.camera_info_topics) not in (0, len(self.tag_topics)):
            raise ValueError("camera_info_topics needs one entry for each of tag_topics")
        if self.graph_topics and self.odometry_topic:
            raise ValueError("graph_topics brings its own odometry: leave odometry_topic empty")
        topics = [self.odometry_topic, *self.observation_topics, *self.graph_topics]
        for topic in topics:
            if topics.count(topic) > 1 or topic in self.camera_info_topics:
                raise ValueError(f"the topic {topic} is named twice")
        return self
