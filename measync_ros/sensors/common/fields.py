"""Reading the fields that ROS messages have in common, from rclpy's or rosbags' objects."""

import math
import struct
from typing import Any

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.errors import InputError
from measync_ros.graph.checks import MAX_COORDINATE

Message = Any
Pose = tuple[float, ...]  # x y z qx qy qz qw

SECOND = 10**9  # ns
_LONGEST_NAME = 256


def stamp_of(header: Message) -> int:
    """In ns."""
    return int(header.stamp.sec) * SECOND + int(header.stamp.nanosec)


def first_stamp(message: Message) -> int:
    """That of a message, of a `TFMessage`'s first transform, or of a `Draft`; else 0."""
    if hasattr(message, "header"):
        return stamp_of(message.header)
    transforms = getattr(message, "transforms", ())
    return stamp_of(transforms[0].header) if transforms else getattr(message, "stamp", 0)


def first_header(data: bytes, is_tf: bool) -> tuple[int, str]:
    """The stamp and frame in the CDR of a message that begins with a header, or a list of them."""
    start = 8 if is_tf else 4
    if len(data) < start + 12:
        return 0, ""
    sec, nanosec, size = struct.unpack_from("<iII" if data[1] & 1 else ">iII", data, start)
    frame = bytes(data[start + 12 : start + 11 + min(size, _LONGEST_NAME)])
    return int(sec * SECOND + nanosec), frame.decode(errors="replace")


def seconds(stamp: int) -> str:
    """A stamp as text, exactly."""
    return f"{'-' * (stamp < 0)}{abs(stamp) // SECOND}.{abs(stamp) % SECOND:09d}"


def raw_pose(position: Message, orientation: Message) -> Pose:
    """As it stands in the message."""
    p, q = position, orientation
    return p.x, p.y, p.z, q.x, q.y, q.z, q.w


def sound_pose(position: Message, orientation: Message) -> Pose:
    """With a unit quaternion, for poses that are computed with before they reach an edge."""
    pose = raw_pose(position, orientation)
    if not all(map(math.isfinite, pose)):
        raise InputError("NaN or infinity in the pose")
    if max(map(abs, pose)) > MAX_COORDINATE:
        raise InputError(f"a coordinate over the limit of {MAX_COORDINATE:g}")
    length = math.hypot(*pose[3:])
    if length == 0:
        raise InputError("a zero quaternion")
    return *pose[:3], *(part / length for part in pose[3:])


def sound_covariance(numbers: Message) -> Floats:
    """6×6, for covariances that are computed with before they reach an edge."""
    covariance = np.array(numbers, np.float64).reshape(6, 6)
    if not np.isfinite(covariance).all():
        raise InputError("NaN or infinity in the covariance")
    if (covariance.diagonal() < 0).any():
        raise InputError("a negative variance")
    return covariance
