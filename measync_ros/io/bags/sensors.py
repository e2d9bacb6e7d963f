"""What a robot with wheels and a lidar publishes, made from plain numbers."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.io.bags.definitions import typestore
from measync_ros.io.bags.messages import BagMessage
from measync_ros.lie.planar import lifted
from measync_ros.sensors.common import topics
from measync_ros.sensors.common.fields import SECOND, Message, stamp_of

if TYPE_CHECKING:
    from measync_ros.simulation.lidar import Lidar, Recording

_LOST = 9999.0  # the variance with which rtabmap's odometry says that it has no pose


def messages_of(run: Recording) -> Iterator[BagMessage]:
    """/tf_static, /odom and /scan. A sweep comes only if odometry follows it."""
    stamps, known = run.stamps.tolist(), ~np.isnan(run.odometry[:, 0])
    covered = known & np.append(known[1:], False) & (run.times + run.lidar.sweep <= run.times[-1])
    yield mount_message(stamps[0], run.lidar.mount)
    for k, stamp in enumerate(stamps):
        yield odometry_message(stamp, run.odometry[k])
        if covered[k]:
            yield packed("/scan", scan_of(stamp, run.lidar, run.ranges[k]))


def mount_message(stamp: int, pose: Sequence[float], frame: str = "laser") -> BagMessage:
    """base_link_T_frame, as `x y z qx qy qz qw`."""
    parts = _new("geometry_msgs/Vector3", *pose[:3]), _new("geometry_msgs/Quaternion", *pose[3:])
    header, transform = _header(stamp, "base_link"), _new("geometry_msgs/Transform", *parts)
    stamped = _new("geometry_msgs/TransformStamped", header, frame, transform)
    data = typestore().serialize_cdr(_new("tf2_msgs/TFMessage", [stamped]), topics.TRANSFORMS_TYPE)
    return BagMessage(topics.STATIC_TRANSFORMS, topics.TRANSFORMS_TYPE, stamp, bytes(data))


def odometry_message(stamp: int, odom_T_body: Floats) -> BagMessage:
    """From `x y θ`, or NaN while the odometry is lost."""
    lost = np.isnan(odom_T_body).any()
    numbers = np.zeros(7) if lost else lifted(odom_T_body)
    parts = (
        _new("geometry_msgs/Point", *numbers[:3]),
        _new("geometry_msgs/Quaternion", *numbers[3:]),
    )
    covariance = np.eye(6).ravel() * _LOST * lost
    pose = _new("geometry_msgs/PoseWithCovariance", _new("geometry_msgs/Pose", *parts), covariance)
    unstated = _new("geometry_msgs/Twist", *[_new("geometry_msgs/Vector3", 0, 0, 0)] * 2)
    twist = _new("geometry_msgs/TwistWithCovariance", unstated, np.zeros(36))
    odometry = _new("nav_msgs/Odometry", _header(stamp, "odom"), "base_link", pose, twist)
    return packed("/odom", odometry)


def scan_of(stamp: int, lidar: Lidar, ranges: Floats, frame: str = "laser") -> Message:
    """A `LaserScan`."""
    (first, last), gaps = lidar.angles, lidar.beams - 1
    angles, times = (first, last, (last - first) / gaps), (lidar.sweep / gaps, lidar.sweep)
    readings = 0.05, lidar.range_max, ranges.astype(np.float32), np.zeros(0, np.float32)
    return _new("sensor_msgs/LaserScan", _header(stamp, frame), *angles, *times, *readings)


def packed(topic: str, message: Message) -> BagMessage:
    """Any message that has a header."""
    data = bytes(typestore().serialize_cdr(message, message.__msgtype__))
    return BagMessage(topic, message.__msgtype__, stamp_of(message.header), data)


def _header(stamp: int, frame: str) -> Message:
    return _new("std_msgs/Header", _new("builtin_interfaces/Time", *divmod(stamp, SECOND)), frame)


def _new(name: str, *fields: Message) -> Message:
    return typestore().types[name.replace("/", "/msg/")](*fields)
