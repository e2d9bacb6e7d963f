"""Cutting the odometry into runs: after a restart or a jump, it says nothing of the old poses."""

import itertools
from collections.abc import Callable

from measync_ros.graph.edges import Kind
from measync_ros.sensors.common.drafts import Draft
from measync_ros.sensors.common.fields import SECOND, Pose, seconds
from measync_ros.sensors.common.track import Track
from measync_ros.sensors.odometry.calibration import Calibration
from measync_ros.sensors.odometry.keyframes import IDENTITY, Chain, Keyframe, separation
from measync_ros.sensors.odometry.readings import Reading
from measync_ros.settings.inputs import InputSettings

_TELEPORT, _TOP_SPEED = 2.0, 60.0  # m, m/s: no robot outruns their sum between two messages
_LEAST_LEAP, _SUDDEN = 0.3, 3.0  # m plus rad, and times an ordinary step
_LONGEST_OUTAGE = 60 * SECOND  # after a longer one, saved odometry is taken for another run's


class Runs:
    """The current chain of keyframes. New keyframes, edges and breaks go to the callbacks."""

    def __init__(
        self,
        settings: InputSettings,
        first_id: int,
        saved: Keyframe | None,
        on_keyframe: Callable[[Keyframe, Draft | None], None],
        on_break: Callable[[str, bool], None],  # the cause, and whether time went back
        warn: Callable[[str], None],
        calibration: Calibration,
    ) -> None:
        self._warn, self._calibration = warn, calibration
        self._settings, self._ids = settings, itertools.count(first_id)
        self._on_keyframe, self._on_break = on_keyframe, on_break
        self.chain: Chain | None = None
        self.latest = saved

    def push(self, reading: Reading) -> None:
        """Take one odometry message."""
        stamp, odom_T_body, odom_frame = reading.stamp, reading.odom_T_body, reading.odom_frame
        if odom_T_body is None:
            self._lose(stamp)
            return
        if self.chain is None:
            self._start([(stamp, odom_T_body)], odom_frame)
            return
        track = self.chain.track
        if stamp <= track.stamps[-1]:
            if samples := track.fall_behind(stamp, odom_T_body):
                jump = f"from {seconds(track.stamps[-1])} to {seconds(samples[0][0])}"
                self._on_break(f"time jumped back {jump}", True)
                self._start(samples, odom_frame)
            return
        distance, _ = separation(track.poses[-1], odom_T_body)
        if self.chain.lost_until is None and _is_teleport(distance, stamp - track.stamps[-1]):
            self._on_break(f"odometry jumped by {distance:.1f} m at {seconds(stamp)}", False)
            self._start([(stamp, odom_T_body)], odom_frame)
        else:
            if self.chain.lost_until is None and _is_restart(track, stamp, odom_T_body):
                self.close()
                self.chain.lost_until = stamp
                self._warn(f"the odometry restarted from zero at {seconds(stamp)}: the run goes on")
            self.chain.push(stamp, odom_T_body)
            self._announce(self.chain)

    def close(self) -> None:
        """End the chain with a keyframe at its latest pose."""
        if self.chain:
            self.chain.close()
            self._announce(self.chain)

    def _lose(self, stamp: int) -> None:
        if self.chain and stamp > self.chain.track.stamps[-1]:
            if self.chain.lost_until is None:
                self.close()
                self._warn(
                    f"the odometry is lost from {seconds(stamp)} on: the step until it is back "
                    "counts as unknown, and what is seen meanwhile is not used"
                )
            self.chain.lost_until = stamp

    def _start(self, samples: list[tuple[int, Pose]], odom_frame: str) -> None:
        if self.chain:
            self.latest = None
        self.chain = Chain(self._settings, self._ids, odom_frame, self._calibration)
        for stamp, pose in samples:
            self.chain.push(stamp, pose)
            self._announce(self.chain)

    def _announce(self, chain: Chain) -> None:
        previous, keyframe = self.latest, chain.keyframes[-1]
        if keyframe is previous:
            return
        self.latest, edge = keyframe, None
        resumed = len(chain.keyframes) == 1
        if previous and (not resumed or _continues(previous, keyframe)):
            # That odometry ran on through an outage is a guess, so that edge may prove false.
            kind = Kind.LOOP_CLOSURE if resumed else Kind.ODOMETRY
            motion = chain.motion_from(previous, keyframe.stamp)
            edge = motion.draft(self._settings.motion_topic, keyframe.frame, kind)
        self._on_keyframe(keyframe, edge)


def _is_teleport(distance: float, duration: int) -> bool:
    return distance > _TELEPORT + _TOP_SPEED * duration / SECOND


def _is_restart(track: Track, stamp: int, pose: Pose) -> bool:
    """A leap to the origin, which the pace of the step before does not explain."""
    leap = sum(separation(track.poses[-1], pose))
    if len(track.stamps) < 2 or leap < _LEAST_LEAP:
        return False
    pace = sum(separation(*track.poses[-2:])) / (track.stamps[-1] - track.stamps[-2])
    ordinary = max(pace * (stamp - track.stamps[-1]), sum(separation(IDENTITY, pose)))
    return leap > _SUDDEN * ordinary


def _continues(saved: Keyframe, first: Keyframe) -> bool:
    """Odometry that restarted too is nearer to its own origin than to where it was."""
    pose = tuple(first.odom_T_body)
    moved = separation(tuple(saved.odom_T_body), pose)
    outage = first.stamp - saved.stamp
    return (
        first.odom_frame == saved.odom_frame
        and 0 < outage <= _LONGEST_OUTAGE
        and not _is_teleport(moved[0], outage)
        and sum(moved) <= sum(separation(IDENTITY, pose))
    )
