"""`NavSatFix`es become positions of the antenna, east, north and up of the datum."""

import math
from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.errors import InputError
from measync_ros.graph.edges import Kind
from measync_ros.lie.matrices import carried, displacement, pose_of
from measync_ros.sensors.common.covariance import turned
from measync_ros.sensors.common.drafts import Candidate, Draft
from measync_ros.sensors.common.fields import Message, seconds, stamp_of
from measync_ros.sensors.common.ids import antenna_frame
from measync_ros.sensors.gnss.geodesy import Datum
from measync_ros.sensors.gnss.multipath import Fix, Reference, Segments
from measync_ros.sensors.gnss.settings import parse_datum
from measync_ros.sensors.odometry.keyframes import Motion
from measync_ros.settings.inputs import InputSettings

_UNKNOWN, _FULLY_KNOWN = 0, 3  # values of position_covariance_type
_VERTICAL = 2.0  # times as uncertain as the horizontal, since no satellite is below the horizon
_NO_ALTITUDE = 1e3  # m: the standard deviation about the datum's, for a fix without one
# rad. Positions along a road leave the roll about it open, so the odometry's z counts as up.
_TILT_SIGMA = 0.3
_NO_HEADING = 1e6  # rad²
_BASELINE = 10.0  # standard deviations of a fix: the travel that gives the heading to about 8°
_RECENT = 200  # fixes that the heading is taken from
_FAR = 1e5  # m from the datum, where its plane is 800 m above the ground


class Gnss:
    """Fixes are held back until the robot has moved far enough for them to give its heading.

    No solver could judge them before: which way the next one should lie is unknown.
    """

    def __init__(
        self,
        settings: InputSettings,
        saved: Datum | None,
        ids: Iterator[int],
        warn: Callable[[str], None],
    ) -> None:
        self._settings, self._ids, self._warn = settings, ids, warn
        stated = parse_datum(settings.gnss_datum) if settings.gnss_datum else None
        self.datum = saved or stated
        if saved and stated and np.linalg.norm(saved.local(stated)) > 0.01:
            warn(f"gnss_datum is not used: the saved map has its own, {saved}")
        self._without_fix: set[str] = set()
        self._told_far = False
        self._recent: deque[Fix] = deque(maxlen=_RECENT)
        self._held: list[tuple[Fix, Reference]] = []
        self._heading: float | None = None  # of the odometry's x axis, from east
        self._fresh_heading: float | None = None  # the same, if the latest fix gave it
        self._segments: dict[str, Segments] = {}  # by topic
        self._breaks: deque[int] = deque(maxlen=_RECENT)

    def has_fix(self, topic: str, message: Message) -> bool:
        """An outage is one warning."""
        if is_fix(message):
            self._without_fix.discard(topic)
            return True
        if topic not in self._without_fix:
            self._without_fix.add(topic)
            since = seconds(stamp_of(message.header))
            self._warn(f"{topic} has no fix from {since} on (status {message.status.status})")
        return False

    def fix(self, topic: str, message: Message, motion: Motion, lever: Floats) -> Fix:
        """The first sets the datum, if there is none."""
        covariance, altitude = self._covariance(message), message.altitude
        if math.isnan(altitude):
            altitude = self.datum.altitude if self.datum else 0.0
            covariance[2] = covariance[:, 2] = 0, 0, _NO_ALTITUDE**2
        try:
            point = Datum(float(message.latitude), float(message.longitude), float(altitude))
        except ValueError as error:
            raise InputError(str(error)) from None
        self.datum = self.datum or point
        position = self.datum.local(point)
        if (distance := np.linalg.norm(position)) > _FAR and not self._told_far:
            self._told_far = True
            self._warn(f"{topic} is {distance / 1e3:.0f} km from the datum, {self.datum}")
        reckoned = motion.reckoning.run_T_body @ displacement([*lever, 0, 0, 0])
        return Fix(topic, motion, lever, position, covariance, reckoned)

    def drafts(self, fix: Fix) -> list[Draft]:
        """Its edges, after those of the fixes held so far; or none yet."""
        ended = []
        while self._breaks and self._breaks[0] <= fix.motion.keyframe.frame:
            self._breaks.popleft()
            ended += self.restart()
        segments = self._segments.setdefault(fix.topic, Segments(self._ids))
        reference = segments.place(fix, self._fresh_heading)
        if reference.jumped and self._heading is not None:
            self._recent.clear()
        self._recent.append(fix)
        self._held.append((fix, reference))
        self._fresh_heading = heading = _heading(self._recent)
        self._heading = self._heading if heading is None else heading
        return ended if self._heading is None else ended + self._release()

    def note_break(self, keyframe: int) -> None:
        """The odometry broke off before this keyframe. Earlier fixes may yet come."""
        self._breaks.append(keyframe)

    def restart(self) -> list[Draft]:
        """The odometry has ended or broken off. Give the edges of all that is held."""
        drafts = self._release()
        self._recent.clear()
        self._segments.clear()
        self._heading = self._fresh_heading = None
        return drafts

    def _release(self) -> list[Draft]:
        held, self._held = self._held, []
        return [draft for pair in held for draft in self._edges(*pair)]

    def _edges(self, fix: Fix, reference: Reference) -> list[Draft]:
        """The antenna is a frame, since its lever turns with a heading that is yet to be solved."""
        frame, motion = antenna_frame(next(self._ids)), fix.motion
        body_T_antenna = displacement([*fix.lever, 0, 0, 0])
        step = motion.keyframe_T_body @ body_T_antenna
        drift = turned(carried(motion.covariance, body_T_antenna), step[:3, :3])
        mount = Candidate(motion.keyframe.frame, frame, pose_of(step), drift)
        pose = displacement([0, 0, 0, 0, 0, self._heading or 0.0]) @ fix.reckoned
        pose[:3, 3] = fix.position - reference.origin
        covariance = np.diag([0, 0, 0, _TILT_SIGMA**2, _TILT_SIGMA**2, _NO_HEADING])
        covariance[:3, :3] = fix.covariance
        place = Candidate(reference.frame, frame, pose_of(pose), covariance)
        kinds = Kind.ODOMETRY, Kind.ODOMETRY, Kind.LOOP_CLOSURE
        edges = zip(kinds, ([mount], reference.hypotheses, [place]), strict=True)
        return [Draft(fix.topic, motion.stamp, kind, rows) for kind, rows in edges if rows]

    def _covariance(self, message: Message) -> Floats:
        """East, north and up."""
        default = (self._settings.gnss_sigma * np.array([1, 1, _VERTICAL])) ** 2
        stated = np.array(message.position_covariance, np.float64).reshape(3, 3)
        if message.position_covariance_type == _UNKNOWN:
            return np.diag(default)
        if math.isnan(message.altitude):
            stated[2] = stated[:, 2] = 0
        if message.position_covariance_type != _FULLY_KNOWN:
            stated = np.diag(stated.diagonal())
        if not np.isfinite(stated).all():
            raise InputError("NaN or infinity in the covariance")
        if (stated.diagonal() < 0).any():
            raise InputError("a negative variance")
        return stated + np.diag(default * (stated.diagonal() == 0))


def is_fix(message: Message) -> bool:
    """Some receivers mark the lack of one only by NaN, or by zeros."""
    place = message.latitude, message.longitude
    return message.status.status >= 0 and any(place) and not any(map(math.isnan, place))


def _heading(fixes: "deque[Fix]") -> float | None:
    """From the way to the last fix, out of the latest one that is far enough and fits in length."""
    world = np.array([fix.position[:2] for fix in fixes]) @ [1, 1j]
    reckoned = np.array([fix.reckoned[:2, 3] for fix in fixes]) @ [1, 1j]
    sigmas = np.sqrt([fix.covariance[:2, :2].trace() / 2 for fix in fixes])
    world, reckoned = world[-1] - world, reckoned[-1] - reckoned
    far = np.abs(reckoned) > _BASELINE * np.maximum(sigmas, sigmas[-1])
    alike = np.abs(np.abs(world) - np.abs(reckoned)) < np.abs(reckoned) / 2
    if not len(usable := np.flatnonzero(far & alike)):
        return None
    return float(np.angle(world[usable[-1]] / reckoned[usable[-1]]))
