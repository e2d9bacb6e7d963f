"""A robot that drives laps of a room with tags on its walls, and the messages that it sends."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from rosbags.convert.converter import default_message

from measync_ros.arrays import Floats
from measync_ros.io.bags import BagMessage, write_bag
from measync_ros.io.bags.definitions import typestore
from measync_ros.lie.matrices import displacement, inverse, matrix_of, pose_of
from measync_ros.sensors.common import topics
from measync_ros.sensors.common.fields import SECOND, Message, stamp_of

RATE = 5  # Hz, of every topic
TAG_SIZE = 0.3  # m
_START = 1000 * SECOND
_STEP, _TURN_STEPS = 0.1, 15  # m in each period, and periods for a quarter turn
_NOISE = np.array([6e-3, 3e-4, 0, 0, 0, 6e-3])  # m and rad, in each period with motion
_WALLS, _RANGE = 2.0, 5.0  # m from the path, and m within which a tag is detected
_IMAGE, _FOCAL, _CORNER_NOISE = np.array([960, 540]), 450.0, 0.3  # pixels
_CORNERS = np.array([[-1, -1, 0, 0], [1, -1, 0, 0], [1, 1, 0, 0], [-1, 1, 0, 0]]) * TAG_SIZE / 2
_OPTICAL = matrix_of([0.1, 0, 0.4, -0.5, 0.5, -0.5, 0.5])


class Drive:
    """A mishap changes its fields before `messages` are made of them."""

    def __init__(self, rng: np.random.Generator, laps: int) -> None:
        self.rng = rng
        size = rng.uniform((6, 3), (9, 5)).round(1)
        corner = [[0, 0, 0, 0, 0, np.pi / 2 / _TURN_STEPS]] * _TURN_STEPS
        sides = [[[_STEP, 0, 0, 0, 0, 0]] * round(length / _STEP) + corner for length in size]
        self.steps = np.concatenate(sides * 2 * laps)  # (periods, 6), the true ones
        self.errors = rng.normal(0, _NOISE, self.steps.shape)  # what the odometry adds to them
        self.factors = np.ones(2)  # by which it then multiplies distances and turns
        # From a row on, to a row: the odometry is lost, then goes on from "there", "zero" or "on".
        self.losses: list[tuple[int, int, str]] = []
        self.odometry_type = topics.ODOMETRY_TYPE
        self.tags = [(k, pose, range(10**9)) for k, pose in enumerate(_tags(size))]  # id, rows
        self.mounts = {"camera": _OPTICAL}  # on base_link
        self.frame, self.body_T_camera = "camera", _OPTICAL
        self.baseline, self.binning, self.crop = np.zeros(2), 1, np.zeros(2, int)
        self.others: list[tuple[str, Message]] = []
        self.settings: dict[str, object] = {
            "odometry_topic": "/odom",
            "tag_topics": ["/camera/detections"],
            "tag_size": TAG_SIZE,
        }

    @property
    def truth(self) -> Floats:
        """`(rows, 4, 4)`, a row for each stamp."""
        return _integrated(self.steps)

    def truth_at(self, stamps: list[int]) -> Floats:
        """`x y z qx qy qz qw`."""
        return pose_of(self.truth[(np.array(stamps) - _START) * RATE // SECOND])

    def messages(self) -> list[tuple[str, Message]]:
        """In the order of their stamps. Each call draws new noise for the tags."""
        mounts = [transform("base_link", *mount, 0) for mount in self.mounts.items()]
        static = typestore().types[topics.TRANSFORMS_TYPE](mounts)
        sights = self._sights() if self.tags else ()
        timed = sorted([*self._odometry(), *sights, *self.others], key=lambda p: _stamp(p[1]))
        return [(topics.STATIC_TRANSFORMS, static)] * bool(mounts) + timed

    def record(self, path: Path) -> None:
        """As a bag."""
        typed = ((topic, each.__msgtype__, each) for topic, each in self.messages())
        cdr = typestore().serialize_cdr
        write_bag(path, [BagMessage(t, k, _stamp(m), bytes(cdr(m, k))) for t, k, m in typed])

    def _odometry(self) -> Iterator[tuple[str, Message]]:
        poses = _integrated((self.steps + self.errors) * np.repeat(self.factors, 3))
        for start, end, how in self.losses:
            resumed = {"there": poses[start - 1], "zero": np.eye(4), "on": poses[end]}[how]
            poses[end:] = resumed @ inverse(poses[end]) @ poses[end:]
        for row, pose in enumerate(poses):
            if self.odometry_type == topics.TRANSFORMS_TYPE:
                step = transform("odom", "base_link", pose, row)
                yield topics.TRANSFORMS, typestore().types[self.odometry_type]([step])
                continue
            message = new(self.odometry_type, row, "odom")
            bare = getattr(message.pose, "pose", message.pose)
            fill(bare, pose)
            if self.odometry_type == topics.ODOMETRY_TYPE:
                message.child_frame_id = "base_link"
            if any(start <= row < end for start, end, _ in self.losses):
                fill(bare, np.eye(4))
                bare.orientation.w, message.pose.covariance = 0.0, 9999 * np.eye(6).ravel()
            yield "/odom", message

    def _sights(self) -> Iterator[tuple[str, Message]]:
        lens = np.array([[_FOCAL, 0, _IMAGE[0] / 2], [0, _FOCAL, _IMAGE[1] / 2], [0, 0, 1]])
        for row, camera_T_world in enumerate(inverse(self.truth @ self.body_T_camera)):
            info = new(topics.CAMERA_TYPE, row, self.frame)
            info.k, info.p = lens.ravel(), np.c_[lens, [*-_FOCAL * self.baseline, 0]].ravel()
            info.binning_x = info.binning_y = self.binning
            info.roi.x_offset, info.roi.y_offset = self.crop.tolist()
            seen = new(topics.TAGS_TYPE, row, self.frame)
            for number, world_T_tag, rows in self.tags:
                tag = camera_T_world @ world_T_tag
                distance = np.linalg.norm(tag[:3, 3])
                facing = tag[:3, 2] @ tag[:3, 3] < -0.4 * distance
                if row in rows and facing and distance < _RANGE and tag[2, 3] > TAG_SIZE:
                    points = (_CORNERS @ tag.T + tag[:, 3])[:, :3] @ lens.T
                    pixels = points[:, :2] / points[:, 2:] + self.rng.normal(
                        0, _CORNER_NOISE, (4, 2)
                    )
                    if ((pixels > self.crop) & (pixels < _IMAGE)).all():
                        seen.detections.append(_tag(number, (pixels - self.crop) / self.binning))
            yield from (("/camera/camera_info", info), ("/camera/detections", seen))


def new(kind: str, row: int, frame: str) -> Message:
    """An empty message with the stamp of a row."""
    message: Message = default_message(typestore(), kind)
    stamp, message.header.frame_id = message.header.stamp, frame
    stamp.sec, stamp.nanosec = divmod(_START + row * SECOND // RATE, SECOND)
    return message


def fill(pose: Message, matrix: Floats) -> None:
    """Set a `Pose` or a `Transform`."""
    p, q = (value for name, value in vars(pose).items() if name != "__msgtype__")
    p.x, p.y, p.z, q.x, q.y, q.z, q.w = pose_of(matrix).tolist()


def transform(parent: str, child: str, pose: Floats, row: int) -> Message:
    """A `TransformStamped`."""
    stamped = new("geometry_msgs/msg/TransformStamped", row, parent)
    stamped.child_frame_id = child
    fill(stamped.transform, pose)
    return stamped


def _stamp(message: Message) -> int:
    return stamp_of(getattr(message, "transforms", [message])[0].header)


def _integrated(steps: Floats) -> Floats:
    poses = [np.eye(4)]
    for step in displacement(steps):
        poses.append(poses[-1] @ step)
    return np.array(poses)


def _tags(size: Floats) -> Iterator[Floats]:
    """About every 2 m along each wall, facing the room."""
    corner, upright = np.eye(4), displacement([0, 0, 0, -np.pi / 2, 0, 0])
    for length in [*size, *size]:
        for along in np.linspace(0, length, round(length / 2.3) + 1):
            yield corner @ displacement([along, -_WALLS, 0.7, 0, 0, 0]) @ upright
        corner = corner @ displacement([length, 0, 0, 0, 0, np.pi / 2])


def _tag(number: int, pixels: Floats) -> Message:
    detection = default_message(typestore(), "apriltag_msgs/msg/AprilTagDetection")
    detection.family, detection.id = "tag36h11", number
    point = typestore().types["apriltag_msgs/msg/Point"]
    detection.corners = [point(*pixel) for pixel in pixels.tolist()]
    return detection
