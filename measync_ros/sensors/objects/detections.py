"""Reading and checking one `Detection3D`."""

from collections.abc import Sequence
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
from scipy.spatial import KDTree

from measync_ros.arrays import Bools, Floats
from measync_ros.errors import InputError
from measync_ros.graph.checks import MAX_HYPOTHESES
from measync_ros.graph.information import UNKNOWN_VARIANCE
from measync_ros.lie.matrices import matrix_of
from measync_ros.sensors.common.covariance import with_defaults
from measync_ros.sensors.common.fields import Message, Pose, sound_covariance, sound_pose
from measync_ros.settings.inputs import InputSettings

UNORIENTED = np.diag([0, 0, 0, 1, 1, 1]) * UNKNOWN_VARIANCE
"""Added to a covariance, this leaves a position alone."""

_ONE_PLACE = 0.03  # of their range: detections nearer than this, and than their noise, coincide
_NO_TURN = SimpleNamespace(x=0.0, y=0.0, z=0.0, w=1.0)


@dataclass(frozen=True)
class Detection:
    """One row for each result."""

    id: str
    classes: list[str]
    scores: Floats  # (rows,)
    sensor_T_object: Floats  # (rows, 4, 4)
    covariance: Floats  # (rows, 6, 6), in ROS's convention

    @staticmethod
    def of(message: Message, settings: InputSettings) -> "Detection":
        """Raises `InputError` if any result is unsound."""
        if not 0 < (count := len(message.results)) <= MAX_HYPOTHESES:
            raise InputError(f"{count} results, and a detection needs from 1 to {MAX_HYPOTHESES}")
        classes = [result.hypothesis.class_id for result in message.results]
        scores = [result.hypothesis.score for result in message.results]
        for name, score in zip(classes, scores, strict=True):
            if not 0 <= score < np.inf:
                raise InputError(f"a score of {score} for {name!r}")
        poses, covariances = zip(*(_read(each, message) for each in message.results), strict=True)
        covariance = with_defaults(np.array(covariances), settings)
        return Detection(message.id, classes, np.array(scores), matrix_of(poses), covariance)

    def joined(self, other: "Detection") -> "Detection":
        """With the other's results too."""
        return Detection(
            self.id,
            self.classes + other.classes,
            np.concatenate((self.scores, other.scores)),
            np.concatenate((self.sensor_T_object, other.sensor_T_object)),
            np.concatenate((self.covariance, other.covariance)),
        )

    @property
    def score(self) -> float:
        """That it is any object at all."""
        return min(float(self.scores.sum()), 1.0)

    @property
    def shares(self) -> Floats:
        """Of the results. They sum to 1."""
        weights = self.scores / (self.scores.max() or 1.0) + 1e-12
        return np.asarray(weights / weights.sum())

    @property
    def oriented(self) -> Bools:
        """Which results are more than a position."""
        return np.asarray(self.covariance.diagonal(0, 1, 2)[:, 3:].min(1) < np.pi**2)

    def votes(self) -> dict[str, float]:
        """The score, shared out among the classes."""
        votes = dict.fromkeys(self.classes, 0.0)
        for name, vote in zip(self.classes, (self.shares * self.score).tolist(), strict=True):
            votes[name] += vote
        return votes

    def position(self) -> tuple[Floats, Floats]:
        """The mean and the covariance over all results, in the sensor's frame."""
        points, own = self.sensor_T_object[:, :3, 3], self.covariance[:, :3, :3]
        if len(points) == 1:
            return points[0], own[0]
        gaps = points - (mean := self.shares @ points)
        return mean, np.average(own + gaps[:, None] * gaps[..., None], 0, self.shares)


def distinct(detections: Sequence[Detection]) -> list[Detection]:
    """Those of one view, the surest first, without those that only give another one a second class.

    Two objects cannot stand in one place. A detector that runs once for each class reports a
    look-alike there all the same, and that becomes a further result of the surer detection.
    """
    kept = sorted(detections, key=lambda each: -each.score)
    if len({name for each in kept for name in each.classes}) < 2:
        return kept
    points, noise = map(np.array, zip(*(each.position() for each in kept), strict=True))
    limits = np.minimum(
        2 * 3 * np.linalg.eigvalsh(noise)[:, 0], _ONE_PLACE**2 * np.square(points).sum(1)
    )
    places = KDTree(points).query_ball_point(points, limits.clip(0) ** 0.5)
    found: dict[int, Detection] = {}
    for k, (detection, near) in enumerate(zip(kept, places, strict=True)):
        hosts = [j for j in near if j in found and not {*found[j].classes} & {*detection.classes}]
        if hosts:
            found[min(hosts)] = found[min(hosts)].joined(detection)
        else:
            found[k] = detection
    return list(found.values())


def _read(result: Message, detection: Message) -> tuple[Pose, Floats]:
    """Many detectors leave a result's pose at the sensor and fill in only the box."""
    pose, covariance = result.pose.pose, sound_covariance(result.pose.covariance)
    if not (pose.position.x or pose.position.y or pose.position.z):
        pose = detection.bbox.center
    turn = pose.orientation
    if not (turn.x or turn.y or turn.z or turn.w):
        return sound_pose(pose.position, _NO_TURN), covariance + UNORIENTED
    return sound_pose(pose.position, turn), covariance
