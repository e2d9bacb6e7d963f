"""What may go wrong, or merely be otherwise."""

from collections.abc import Callable

import numpy as np
import pymap3d
from numpy.random import Generator
from rosbags.convert.converter import default_message

from bench.mishaps.room import RATE, Drive, fill, new
from measync_ros.arrays import Floats
from measync_ros.io.bags.definitions import typestore
from measync_ros.lie.matrices import displacement, inverse
from measync_ros.sensors.common import topics


def _on_tf(drive: Drive, _: Generator) -> None:
    drive.odometry_type, drive.settings["odometry_topic"] = topics.TRANSFORMS_TYPE, "/tf"


def _as_pose(drive: Drive, _: Generator) -> None:
    drive.odometry_type = topics.BARE_POSE_TYPE


def _miscalibrate(drive: Drive, rng: Generator) -> None:
    """Distances are off by up to 10%, and turns by up to 25%."""
    drive.factors = rng.uniform((0.9, 0.75), (1.1, 1.25))


def _lose(drive: Drive, rng: Generator) -> None:
    """Twice, for up to 10 s."""
    for share in rng.uniform((0.05, 0.5), (0.3, 0.8)):
        start = int(share * len(drive.steps))
        end = start + int(rng.integers(1, 10 * RATE))
        drive.losses.append((start, end, str(rng.choice(["there", "zero", "on"]))))


def _reset(drive: Drive, rng: Generator) -> None:
    """Odometry restarts from zero, anywhere, without a word."""
    row = int(rng.uniform(0.1, 0.9) * len(drive.steps))
    drive.losses.append((row, row, "zero"))


def _pause(drive: Drive, rng: Generator, periods: int, error: list[float]) -> None:
    row = int(rng.uniform(0.1, 0.9) * len(drive.steps))
    drive.steps = np.insert(drive.steps, row, np.zeros((periods, 6)), 0)
    drive.errors = np.insert(drive.errors, row, np.tile(error, (periods, 1)), 0)


def _slip(drive: Drive, rng: Generator) -> None:
    """The wheels turn for 1 to 3 m while the robot stands."""
    _pause(drive, rng, int(rng.integers(10, 30)), [0.1, 0, 0, 0, 0, 0])


def _stand(drive: Drive, rng: Generator) -> None:
    """For 5 minutes, while the gyro drifts by up to 0.3 rad."""
    _pause(drive, rng, 300 * RATE, [0, 0, 0, 0, 0, rng.uniform(-1e-3, 1e-3) / RATE])


def _move_tags(drive: Drive, rng: Generator) -> None:
    """Two move along their walls by 0.3 to 1 m."""
    for k in rng.choice(len(drive.tags), 2, replace=False):
        (number, pose, _), row = drive.tags[k], int(rng.uniform(0.3, 0.7) * len(drive.steps))
        moved = pose @ displacement([rng.uniform(0.3, 1), 0, 0, 0, 0, 0])
        drive.tags[k] = number, pose, range(row)
        drive.tags.append((number, moved, range(row, 10**9)))


def _twin_tags(drive: Drive, rng: Generator) -> None:
    """Three ids are each used twice."""
    for a, b in rng.choice(len(drive.tags), (3, 2), replace=False):
        drive.tags[a] = drive.tags[b][0], *drive.tags[a][1:]


def _right_camera(drive: Drive, rng: Generator) -> None:
    """Beside or under the first camera, in its frame or its own, maybe binned and cropped."""
    drive.baseline = rng.uniform(0.05, 0.4) * np.eye(2)[int(rng.random() < 0.25)]
    drive.body_T_camera = drive.body_T_camera @ displacement([*drive.baseline, 0, 0, 0, 0])
    drive.binning, drive.crop = int(rng.integers(1, 3)), rng.integers(0, 60, 2)
    if rng.random() < 0.5:
        drive.frame, drive.mounts["second"] = "second", drive.body_T_camera


def _gnss(drive: Drive, rng: Generator) -> None:
    """No tags. Any place, heading and antenna; an outage, and multipath of 2 to 10 m for 20 s."""
    datum = rng.uniform((-80, -180, 0), (80, 180, 3000))
    lever = rng.uniform((-0.6, -0.4, 0.2), (0.6, 0.4, 1.5))
    world = displacement([0, 0, 0, 0, 0, rng.uniform(-np.pi, np.pi)]) @ drive.truth
    sigmas = rng.uniform(0.02, 0.15) * np.array([1, 1, 2])
    points = (world @ [*lever, 1])[:, :3] + rng.normal(0, sigmas, (len(world), 3))
    outage, echo = rng.integers(0, len(world) - 20 * RATE, 2)
    direction = rng.uniform(-np.pi, np.pi) - np.array([0, np.pi / 2])
    points[echo : echo + 20 * RATE, :2] += rng.uniform(2, 10) * np.cos(direction)
    for row in range(0, len(points), rng.choice([1, RATE])):
        fix = new(topics.GNSS_TYPE, row, "antenna")
        fix.latitude, fix.longitude, fix.altitude = pymap3d.enu2geodetic(*points[row], *datum)
        fix.position_covariance, fix.position_covariance_type = np.diag(sigmas**2).ravel(), 2
        fix.status.status = -1 if outage <= row < outage + 15 * RATE else 0
        drive.others.append(("/fix", fix))
    drive.tags, drive.mounts = [], {"antenna": displacement([*lever, 0, 0, 0])}
    drive.settings = {"odometry_topic": "/odom", "gnss_topics": ["/fix"]}


def _unnamed(drive: Drive, rng: Generator) -> None:
    """No tags. Twelve chairs without ids, at least 1 m apart, seen up to 4 m ahead."""
    truth, sigmas = drive.truth, np.repeat([0.03, 0.05], 3)
    chairs: list[Floats] = []
    while len(chairs) < 12:
        offset = [*rng.uniform((1, -1.5), (3, 1.5)), 0, 0, 0, rng.uniform(-np.pi, np.pi)]
        chair = truth[rng.integers(len(truth))] @ displacement(offset)
        if all(np.linalg.norm((chair - other)[:3, 3]) > 1 for other in chairs):
            chairs.append(chair)
    for row, pose in enumerate(truth):
        seen = new(topics.OBJECTS_TYPE, row, "base_link")
        for chair in inverse(pose) @ rng.permutation(chairs):
            if abs(chair[1, 3]) < chair[0, 3] < 4:
                result = default_message(typestore(), "vision_msgs/msg/ObjectHypothesisWithPose")
                result.hypothesis.class_id, result.hypothesis.score = "chair", 1.0
                fill(result.pose.pose, chair @ displacement(rng.normal(0, sigmas)))
                result.pose.covariance = np.diag(sigmas**2).ravel()
                seen.detections.append(new("vision_msgs/msg/Detection3D", row, "base_link"))
                seen.detections[-1].results = [result]
        drive.others.append(("/objects", seen))
    drive.tags, drive.settings = [], {"odometry_topic": "/odom", "object_topics": ["/objects"]}


KINDS: dict[str, Callable[[Drive, Generator], None]] = {
    "clean": lambda *_: None,
    "gnss": _gnss,
    "odometry_as_pose": _as_pose,
    "odometry_lost": _lose,
    "odometry_on_tf": _on_tf,
    "odometry_reset": _reset,
    "right_camera": _right_camera,
    "standing_still": _stand,
    "tag_moved": _move_tags,
    "twin_tags": _twin_tags,
    "unnamed_objects": _unnamed,
    "wheels_slip": _slip,
    "wrong_wheel_base": _miscalibrate,
}
