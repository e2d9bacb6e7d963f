"""The odometry's settings and topics."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

from pydantic import Field

from measync_ros.sensors.common import topics
from measync_ros.sensors.common.settings import (
    SensorSettings,
)
from measync_ros.sensors.common.topics import Subscription

if TYPE_CHECKING:
    from measync_ros.settings.inputs import InputSettings

_POSE_TYPES = topics.ODOMETRY_TYPE, topics.BARE_POSE_TYPE, topics.POSE_TYPE


class OdometrySettings(SensorSettings):
    """Odometry"""

    SENSOR = "measync_ros.sensors.odometry.sensor:OdometrySensor"
    TYPES: ClassVar[tuple[str, ...]] = topics.TRANSFORMS_TYPE, *_POSE_TYPES

    odometry_topic: str = Field(
        default="",
        description="nav_msgs/Odometry, PoseStamped or PoseWithCovarianceStamped; or /tf, to "
        "follow odom_frame to base_frame. Keyframes are made from it. Empty, with scan_topics: "
        "the scans alone track the robot.",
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
    sensor_latency: float = Field(
        default=1.0,
        ge=0.0,
        le=15.0,
        description="How long after its stamp, in s of the odometry, an observation enters the "
        "graph. Those that arrive by then are numbered as in a replay.",
    )

    @staticmethod
    def subscriptions(settings: InputSettings) -> list[Subscription]:
        moving = Subscription(settings.tf_topic, topics.TRANSFORMS_TYPE, optional=True)
        mounts = [_static(f"{settings.tf_topic}_static"), moving]
        if not (odometry := settings.odometry_topic):
            return mounts if settings.scan_topics else []
        if topics.is_tf(odometry):
            moving = Subscription(odometry, topics.TRANSFORMS_TYPE, odometry=True)
            return [moving, _static(f"{odometry}_static")]
        poses = Subscription(odometry, _POSE_TYPES[0], alternatives=_POSE_TYPES[1:], odometry=True)
        if not (settings.base_frame or settings.observation_topics):
            return [poses]
        return [poses, *mounts]


def _static(topic: str) -> Subscription:
    return Subscription(topic, topics.TRANSFORMS_TYPE, latched=True, optional=True)
