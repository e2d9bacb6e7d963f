"""A detected object's pose hypotheses, with all that its symmetry makes equivalent to them."""

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.errors import InputError
from measync_ros.frontends.covariance import with_defaults
from measync_ros.frontends.fields import Message, Pose, sound_covariance, sound_pose
from measync_ros.frontends.ids import object_frame
from measync_ros.frontends.sightings import Sighting
from measync_ros.graph.checks import MAX_HYPOTHESES
from measync_ros.lie.matrices import displacement, matrix_of
from measync_ros.settings.inputs import InputSettings, Symmetry

_SAME_TURN = 1e-6  # between matrix entries


class Objects:
    """Turns `Detection3D`s into sightings. An object is known by its class and its `id`."""

    def __init__(self, settings: InputSettings) -> None:
        self._settings = settings
        declared = list(map(Symmetry.parse, settings.object_symmetries))
        self._equivalents = {
            name: _group([symmetry for symmetry in declared if symmetry.class_id == name])
            for name in {symmetry.class_id for symmetry in declared}
        }

    def sighting(self, detection: Message) -> Sighting:
        """One row for each result and equivalent turn."""
        if not 0 < len(detection.results) <= MAX_HYPOTHESES:
            raise InputError(f"a detection needs from 1 to {MAX_HYPOTHESES} results")
        landmarks, weights, poses, covariances = [], [], [], []
        for result in detection.results:
            name, score = result.hypothesis.class_id, result.hypothesis.score
            if not 0 <= score < np.inf:
                raise InputError(f"a score of {score} for {name!r}")
            turns = self._equivalents.get(name, np.eye(4)[None])
            landmarks += [object_frame(name, detection.id)] * len(turns)
            if len(landmarks) > MAX_HYPOTHESES:
                raise InputError(f"over the limit of {MAX_HYPOTHESES} hypotheses, with symmetries")
            weights += [score / len(turns)] * len(turns)
            poses.append(matrix_of(_pose_of(result, detection)) @ turns)
            # About the sensor's fixed axes, all equivalent poses have the same error.
            covariances += [sound_covariance(result.pose.covariance)] * len(turns)
        covariance = with_defaults(np.array(covariances), self._settings)
        return Sighting(landmarks, np.array(weights), np.concatenate(poses), covariance)


def _pose_of(result: Message, detection: Message) -> Pose:
    """Many detectors leave a result's pose at the sensor and fill in only the box."""
    pose = result.pose.pose
    if not (pose.position.x or pose.position.y or pose.position.z):
        pose = detection.bbox.center
    return sound_pose(pose.position, pose.orientation)


def _group(symmetries: list[Symmetry]) -> Floats:
    """`(turns, 4, 4)`: every product of the declared turns, the identity first."""
    steps = displacement([2 * np.pi / s.order * np.eye(6)[3 + s.axis] for s in symmetries])
    turns, done = np.eye(4)[None], 0
    while done < len(turns):
        for turn in turns[done] @ steps:
            if np.abs(turns - turn).max((1, 2)).min() > _SAME_TURN:
                turns = np.concatenate((turns, turn[None]))
        done += 1
        if len(turns) > MAX_HYPOTHESES:
            raise InputError(
                f"object_symmetries: the turns of {symmetries[0].class_id!r} combine into more "
                f"than {MAX_HYPOTHESES} poses"
            )
    return turns
