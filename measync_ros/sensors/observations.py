"""Tags, objects, absolute poses and GNSS fixes, attached to the keyframes of the current run."""

import itertools
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.errors import InputError
from measync_ros.graph.edges import WORLD, Kind
from measync_ros.lie.matrices import matrix_of, pose_of
from measync_ros.sensors.common.covariance import turned, with_defaults
from measync_ros.sensors.common.drafts import Candidate, Draft
from measync_ros.sensors.common.fields import Message, sound_covariance, sound_pose
from measync_ros.sensors.common.ids import tag_frame
from measync_ros.sensors.common.memory import Memory
from measync_ros.sensors.common.mounts import Mounts
from measync_ros.sensors.common.sightings import Sighting
from measync_ros.sensors.common.topics import camera_topics
from measync_ros.sensors.common.waiting import NotYet
from measync_ros.sensors.gnss.fixes import Gnss
from measync_ros.sensors.objects.detections import Objects
from measync_ros.sensors.odometry.calibration import Calibration
from measync_ros.sensors.odometry.keyframes import Motion
from measync_ros.sensors.odometry.stretches import Tie
from measync_ros.sensors.poses.world import World
from measync_ros.sensors.tags.stereo import Stereo
from measync_ros.settings.inputs import InputSettings

if TYPE_CHECKING:
    from measync_ros.sensors.tags.fiducials import Fiducials


class Observations:
    """Each sensor gives one sighting of a landmark, or one fix, for each keyframe: the first.

    More would share most of their error, and so claim a certainty that they do not have.
    """

    def __init__(
        self,
        settings: InputSettings,
        memory: Memory,
        mounts: Mounts,
        calibration: Calibration,
        warn: Callable[[str], None],
    ) -> None:
        self._settings, self._mounts, self._calibration = settings, mounts, calibration
        self.cameras: dict[str, Message] = {}  # the latest CameraInfo, by its topic
        self._camera_topics = camera_topics(settings)
        self._fiducials = load_fiducials(settings) if settings.tag_topics else None
        self._stereo = Stereo(settings, mounts, warn)
        self._objects = Objects(settings, memory.objects)
        self._world = World(settings, mounts, warn)
        self._fixes = itertools.count(memory.next_fix)
        self.gnss = Gnss(settings, memory.datum, self._fixes, warn)
        self._seen_from: dict[tuple[str, int], int] = {}  # by topic and landmark: a keyframe

    def tags(self, topic: str, message: Message, motion: Motion, base: str) -> list[Draft]:
        """From an `AprilTagDetectionArray`. `base` is the frame that keyframes are poses of."""
        assert self._fiducials
        frame = message.header.frame_id
        body_T_frame = self._mounts.between(base, frame, motion.stamp)
        if (camera := self.cameras.get(self._camera_topics[topic])) is None:
            raise NotYet(f"a CameraInfo on {self._camera_topics[topic]}")
        seen = [
            (tag, [self._fiducials.sighting(detection, camera)])
            for detection in message.detections
            if self._is_news(topic, tag := tag_frame(detection.family, detection.id), motion)
        ]
        frame_T_camera = self._stereo.frame_T_camera(frame, camera, self.cameras.values())
        return self._sighted(topic, seen, motion, body_T_frame @ frame_T_camera)

    def objects(self, topic: str, message: Message, motion: Motion, base: str) -> list[Draft]:
        """From a `Detection3DArray`."""
        body_T_sensor = self._mounts.between(base, message.header.frame_id, motion.stamp)
        seen = self._objects.sightings(message.detections, motion.reckoning, body_T_sensor)
        news = [pair for pair in seen if self._is_news(topic, pair[0], motion)]
        return self._sighted(topic, news, motion, body_T_sensor)

    def absolute_pose(self, topic: str, message: Message, motion: Motion, base: str) -> list[Draft]:
        """From a `PoseWithCovarianceStamped`.

        Between keyframes it gets a frame of its own. Moving it to the keyframe instead would
        need its orientation, which it may not have.
        """
        stated = matrix_of(sound_pose(message.pose.pose.position, message.pose.pose.orientation))
        covariance = with_defaults(sound_covariance(message.pose.covariance), self._settings)
        world_T_frame = self._world.world_T_frame(message.header.frame_id, base, motion.keyframe)
        pose, covariance = world_T_frame @ stated, turned(covariance, world_T_frame[:3, :3])
        self._locate(topic, motion, np.zeros(3), pose[:3, 3], covariance)
        frame, drafts = motion.keyframe.frame, []
        if motion.stamp != motion.keyframe.stamp:
            frame = next(self._fixes)
            drafts.append(motion.draft(topic, frame))
        fix = Candidate(WORLD, frame, pose_of(pose), covariance)
        return [*drafts, Draft(topic, motion.stamp, Kind.LOOP_CLOSURE, [fix])]

    def gnss_fix(self, topic: str, message: Message, motion: Motion, base: str) -> list[Draft]:
        """From a `NavSatFix` that has a fix. One without a frame is of the base."""
        lever = self._mounts.between(base, message.header.frame_id or base, motion.stamp)[:3, 3]
        if not self._is_news(topic, WORLD, motion):
            return []
        fix = self.gnss.fix(topic, message, motion, lever)
        self._seen_from[topic, WORLD] = motion.keyframe.frame
        self._locate(topic, motion, lever, fix.position, fix.covariance)
        return self.gnss.drafts(fix)

    def _is_news(self, topic: str, landmark: int, motion: Motion) -> bool:
        return self._seen_from.get((topic, landmark)) != motion.keyframe.frame

    def _sighted(
        self, topic: str, seen: list[tuple[int, list[Sighting]]], motion: Motion, mount: Floats
    ) -> list[Draft]:
        for landmark, sightings in seen:
            self._seen_from[topic, landmark] = motion.keyframe.frame
            self._calibration.sight((topic, landmark), sightings[0].tie(motion, mount))
        return [each.draft(topic, motion, mount) for _, sightings in seen for each in sightings]

    def _locate(
        self, topic: str, motion: Motion, lever: Floats, position: Floats, covariance: Floats
    ) -> None:
        spread = np.eye(3) * covariance[:2, :2].trace() / 2  # round, for want of a heading
        tie = Tie(motion.stamp, motion.keyframe.frame, lever, complex(*position[:2]), spread)
        self._calibration.locate(topic, tie)


def load_fiducials(settings: InputSettings) -> "Fiducials":
    """Only tags need OpenCV."""
    try:
        from measync_ros.sensors.tags.fiducials import Fiducials
    except ImportError as error:
        raise InputError(
            f"tag_topics needs OpenCV: pip install opencv-python-headless ({error})"
        ) from None
    return Fiducials(settings)
