"""A landmark as a sensor saw it, and its edge from a keyframe."""

from dataclasses import dataclass

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.graph.edges import Kind
from measync_ros.lie.matrices import carried, pose_of
from measync_ros.sensors.common.covariance import turned
from measync_ros.sensors.common.drafts import Candidate, Draft
from measync_ros.sensors.odometry.calibration import Calibration
from measync_ros.sensors.odometry.keyframes import Motion
from measync_ros.sensors.odometry.stretches import Tie


@dataclass(frozen=True)
class Sighting:
    """One row for each hypothesis."""

    landmarks: list[int]
    weights: Floats  # (rows,)
    sensor_T_landmark: Floats  # (rows, 4, 4)
    covariance: Floats  # (rows, 6, 6), in ROS's convention

    def position(self, a_T_sensor: Floats) -> tuple[Floats, Floats]:
        """The mean and covariance of the position in a, over all rows."""
        weights = self.weights + np.finfo(float).tiny
        points = (a_T_sensor @ self.sensor_T_landmark)[:, :3, 3]
        mean = np.average(points, 0, weights)
        own = turned(self.covariance, a_T_sensor[:3, :3])[:, :3, :3]
        return mean, np.average(
            own + (points - mean)[:, None] * (points - mean)[..., None], 0, weights
        )

    def tie(self, motion: Motion, body_T_sensor: Floats) -> Tie:
        """For the odometry's calibration."""
        point, covariance = self.position(body_T_sensor)
        return Tie(motion.stamp, motion.keyframe.frame, point, 0j, covariance)

    def draft(self, topic: str, motion: Motion, body_T_sensor: Floats) -> Draft:
        """Seen from the keyframe, with the drift of the odometry since then added."""
        body_T_landmark = body_T_sensor @ self.sensor_T_landmark
        poses = motion.keyframe_T_body @ body_T_landmark
        keyframe_T_sensor = motion.keyframe_T_body @ body_T_sensor
        drift = turned(carried(motion.covariance, body_T_landmark), poses[:, :3, :3])
        covariance = turned(self.covariance, keyframe_T_sensor[:3, :3]) + drift
        rows = zip(self.landmarks, pose_of(poses), covariance, self.weights, strict=True)
        candidates = [Candidate(motion.keyframe.frame, *row) for row in rows]
        return Draft(topic, motion.keyframe.stamp, Kind.LANDMARK, candidates)


class FirstSightings:
    """Each topic gives one sighting of a landmark for each keyframe: the first.

    More would share most of their error, and so claim a certainty that they do not have.
    """

    def __init__(self, calibration: Calibration) -> None:
        self._calibration = calibration
        self._seen_from: dict[tuple[str, int], int] = {}  # by topic and landmark: a keyframe

    def is_first(self, topic: str, landmark: int, motion: Motion) -> bool:
        return self._seen_from.get((topic, landmark)) != motion.keyframe.frame

    def drafts(
        self, topic: str, seen: list[tuple[int, list[Sighting]]], motion: Motion, mount: Floats
    ) -> list[Draft]:
        """The edges of first sightings, by landmark. The odometry's calibration gets them too."""
        for landmark, sightings in seen:
            self._seen_from[topic, landmark] = motion.keyframe.frame
            self._calibration.sight((topic, landmark), sightings[0].tie(motion, mount))
        return [each.draft(topic, motion, mount) for _, sightings in seen for each in sightings]
