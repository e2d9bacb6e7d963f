"""Tags, objects and absolute poses, attached to the keyframes of the current run."""

import itertools
from typing import TYPE_CHECKING

from measync_ros.errors import InputError
from measync_ros.frontends.drafts import Candidate, Draft
from measync_ros.frontends.fields import Message, sound_covariance, sound_pose
from measync_ros.frontends.ids import tag_frame
from measync_ros.frontends.objects import Objects
from measync_ros.frontends.odometry import Motion
from measync_ros.frontends.sightings import Sighting
from measync_ros.frontends.topics import camera_topics
from measync_ros.frontends.waiting import NotYet
from measync_ros.graph.edges import WORLD, Kind
from measync_ros.settings.inputs import InputSettings

if TYPE_CHECKING:
    from measync_ros.frontends.fiducials import Fiducials


class Observations:
    """Each sensor gives one sighting of a landmark for each keyframe: the first after it.

    More would share most of their error, and so claim a certainty that they do not have.
    """

    def __init__(self, settings: InputSettings, first_fix: int) -> None:
        self.cameras: dict[str, Message] = {}  # the latest CameraInfo, by its topic
        self._camera_topics = camera_topics(settings)
        self._fiducials = _fiducials(settings) if settings.tag_topics else None
        self._objects = Objects(settings)
        self._fixes = itertools.count(first_fix)
        self._seen_from: dict[tuple[str, int], int] = {}  # by topic and landmark: a keyframe

    def tags(self, topic: str, message: Message, motion: Motion) -> list[Sighting]:
        """From an `AprilTagDetectionArray`."""
        assert self._fiducials
        if (camera := self.cameras.get(self._camera_topics[topic])) is None:
            raise NotYet(f"a CameraInfo on {self._camera_topics[topic]}")
        sightings = [
            self._fiducials.sighting(detection, camera)
            for detection in message.detections
            if self._is_news(topic, tag_frame(detection.family, detection.id), motion)
        ]
        return self._noted(topic, sightings, motion)

    def objects(self, topic: str, message: Message, motion: Motion) -> list[Sighting]:
        """From a `Detection3DArray`."""
        sightings = [self._objects.sighting(detection) for detection in message.detections]
        news = [s for s in sightings if self._is_news(topic, min(s.landmarks), motion)]
        return self._noted(topic, news, motion)

    def absolute_pose(self, topic: str, message: Message, motion: Motion) -> list[Draft]:
        """From a `PoseWithCovarianceStamped`.

        Between keyframes it gets a frame of its own. Moving it to the keyframe instead would
        need its orientation, which GPS does not have.
        """
        pose = sound_pose(message.pose.pose.position, message.pose.pose.orientation)
        covariance = sound_covariance(message.pose.covariance)
        frame, drafts = motion.keyframe.frame, []
        if motion.stamp != motion.keyframe.stamp:
            frame = next(self._fixes)
            drafts.append(motion.draft(topic, frame))
        fix = Candidate(WORLD, frame, pose, covariance)
        return [*drafts, Draft(topic, motion.stamp, Kind.LOOP_CLOSURE, [fix])]

    def _is_news(self, topic: str, landmark: int, motion: Motion) -> bool:
        return self._seen_from.get((topic, landmark)) != motion.keyframe.frame

    def _noted(self, topic: str, sightings: list[Sighting], motion: Motion) -> list[Sighting]:
        for sighting in sightings:
            self._seen_from[topic, min(sighting.landmarks)] = motion.keyframe.frame
        return sightings


def _fiducials(settings: InputSettings) -> "Fiducials":
    try:
        from measync_ros.frontends.fiducials import Fiducials
    except ImportError as error:
        raise InputError(
            f"tag_topics needs OpenCV: pip install opencv-python-headless ({error})"
        ) from None
    return Fiducials(settings)
