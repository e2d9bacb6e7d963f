"""A detection as the hypotheses of one edge."""

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.errors import InputError
from measync_ros.graph.checks import MAX_HYPOTHESES
from measync_ros.sensors.common.sightings import Sighting
from measync_ros.sensors.objects.detections import UNORIENTED, Detection
from measync_ros.sensors.objects.instance import Facing
from measync_ros.sensors.objects.symmetry import SymmetryGroup


def sighting_of(
    frame: int, facing: Facing, detection: Detection, group: SymmetryGroup, filter_R_sensor: Floats
) -> Sighting:
    """A row for each result of the facing's class, at the equivalent turn that is nearest to it."""
    rows = [k for k, name in enumerate(detection.classes) if name == facing.name]
    poses, covariance = detection.sensor_T_object[rows], detection.covariance[rows]
    expected = filter_R_sensor.T @ facing.axes
    for pose, own, oriented in zip(poses, covariance, detection.oriented[rows], strict=True):
        pose[:3, :3] = group.nearest(pose[:3, :3], expected) if oriented else expected
        own[:] = group.freed(pose[:3, :3], own) if oriented else own
    return Sighting([frame] * len(rows), detection.shares[rows], poses, covariance)


def agreeing(
    frame: int, facing: Facing, detection: Detection, group: SymmetryGroup, filter_R_sensor: Floats
) -> Sighting:
    """The same if any row agrees with the facing. A flipped or mistaken result gives a position."""
    seen = sighting_of(frame, facing, detection, group, filter_R_sensor)
    if any(map(facing.agrees, filter_R_sensor @ seen.sensor_T_landmark[:, :3, :3])):
        return seen
    pose, covariance = np.eye(4), UNORIENTED.copy()
    pose[:3, :3] = filter_R_sensor.T @ facing.axes
    pose[:3, 3], covariance[:3, :3] = detection.position()
    return Sighting([frame], np.ones(1), pose[None], covariance[None])


def expanded(seen: Sighting, group: SymmetryGroup) -> Sighting:
    """With a row for each equivalent turn. About the sensor's axes, all have the same error."""
    if len(seen.landmarks) * (count := len(group.turns)) > MAX_HYPOTHESES:
        raise InputError(f"over the limit of {MAX_HYPOTHESES} hypotheses, with symmetries")
    poses = seen.sensor_T_landmark.repeat(count, 0)
    poses[:, :3, :3] = (seen.sensor_T_landmark[:, None, :3, :3] @ group.turns).reshape(-1, 3, 3)
    weights, covariance = seen.weights.repeat(count) / count, seen.covariance.repeat(count, 0)
    return Sighting(seen.landmarks * count, weights, poses, covariance)


def joined(parts: list[Sighting]) -> Sighting:
    """As alternatives."""
    return Sighting(
        [frame for part in parts for frame in part.landmarks],
        np.concatenate([part.weights for part in parts]),
        np.concatenate([part.sensor_T_landmark for part in parts]),
        np.concatenate([part.covariance for part in parts]),
    )
