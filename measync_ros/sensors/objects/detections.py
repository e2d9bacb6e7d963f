"""A detected object's pose hypotheses, with all that its symmetry makes equivalent to them."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.errors import InputError
from measync_ros.graph.checks import MAX_HYPOTHESES
from measync_ros.lie.matrices import displacement, matrix_of
from measync_ros.sensors.common.covariance import with_defaults
from measync_ros.sensors.common.fields import Message, Pose, sound_covariance, sound_pose
from measync_ros.sensors.common.ids import object_frame
from measync_ros.sensors.common.sightings import Sighting
from measync_ros.sensors.objects.association import Association, Instances, Position
from measync_ros.sensors.objects.settings import Symmetry
from measync_ros.sensors.odometry.keyframes import Reckoning
from measync_ros.settings.inputs import InputSettings

_SAME_TURN = 1e-6  # between matrix entries


class Objects:
    """Turns `Detection3D`s into sightings. An object is known by its class and its `id`, if any."""

    def __init__(self, settings: InputSettings, saved: Collection[int]) -> None:
        self._settings, self._saved = settings, saved
        self._instances: dict[str, Instances] = {}
        declared = list(map(Symmetry.parse, settings.object_symmetries))
        self._equivalents = {
            name: _group([symmetry for symmetry in declared if symmetry.class_id == name])
            for name in {symmetry.class_id for symmetry in declared}
        }

    def sightings(
        self, detections: Sequence[Message], reckoning: Reckoning, body_T_sensor: Floats
    ) -> list[tuple[int, list[Sighting]]]:
        """For each detection of one message: the object that it likeliest is, and its edges."""
        sightings = [self._sighting(detection) for detection in detections]
        unnamed: dict[str, dict[int, Position]] = {}  # by class and detection
        for k, (detection, sighting) in enumerate(zip(detections, sightings, strict=True)):
            names = [] if detection.id else [r.hypothesis.class_id for r in detection.results]
            for name in dict.fromkeys(names):
                rows = np.array([frame == object_frame(name, "") for frame in sighting.landmarks])
                mean, covariance = sighting.position(reckoning.run_T_body @ body_T_sensor, rows)
                unnamed.setdefault(name, {})[k] = Position(mean, covariance, reckoning)
        associations: list[dict[int, Association]] = [{} for _ in detections]
        for name, positions in unnamed.items():
            if name not in self._instances:
                self._instances[name] = Instances(name, self._saved)
            found = self._instances[name].associate(list(positions.values()))
            for k, association in zip(positions, found, strict=True):
                associations[k][object_frame(name, "")] = association
        return [_associated(*pair) for pair in zip(sightings, associations, strict=True)]

    def _sighting(self, detection: Message) -> Sighting:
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


def _associated(seen: Sighting, found: dict[int, Association]) -> tuple[int, list[Sighting]]:
    """A new object that may yet be a known one gets an edge to each, with half the information."""
    if not found:
        return min(seen.landmarks), [seen]
    own = _spread(seen, {k: [a.frame] if a.new else a.candidates for k, a in found.items()})
    known = _spread(seen, {k: a.candidates if a.new else [] for k, a in found.items()})
    halves = [replace(each, covariance=2 * each.covariance) for each in (own, known)]
    return min(a.frame for a in found.values()), halves if known.landmarks else [own]


def _spread(seen: Sighting, frames: dict[int, list[int]]) -> Sighting:
    """Each row's weight is shared equally: the solver, not the gate, is to judge the geometry."""
    most = MAX_HYPOTHESES // len(seen.landmarks)
    choices = [frames[landmark][:most] for landmark in seen.landmarks]
    counts = np.array([len(choice) for choice in choices])
    rows = np.repeat(np.arange(len(choices)), counts)
    return Sighting(
        [frame for choice in choices for frame in choice],
        seen.weights[rows] / counts[rows],
        seen.sensor_T_landmark[rows],
        seen.covariance[rows],
    )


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
