"""A recording is mapped in part, and the robot is then started at later moments of it."""

import time
from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bench.mishaps.room import fill
from measync_ros import Settings
from measync_ros.arrays import Bools, Floats, Ints
from measync_ros.backends.localization.fixed_map import FixedMap
from measync_ros.backends.localization.localiser import Estimate, Localiser
from measync_ros.io.bags import BagMessage
from measync_ros.io.image_maps import map_of_image
from measync_ros.io.state.records import SavedMap
from measync_ros.io.state.saving import synchronizer_from
from measync_ros.lie.matrices import inverse, matrix_of
from measync_ros.sensors.common import topics
from measync_ros.sensors.common.fields import SECOND, Message, raw_pose, stamp_of
from measync_ros.sensors.common.timeline import Timeline
from measync_ros.sensors.frontend import Frontend

DRIVE, RIGHT = 10.0, 1.0  # m that a robot is given, and m within which it is right
_GRACE = 2.0  # m after a kidnapping, in which the robot need not have noticed
_MAPPED = 1.0  # m from the mapping run, within which a place is in the map
_NEIGHBOURHOOD = 6.0  # m over which the reference and the map are taken to differ rigidly


@dataclass(frozen=True)
class Outcome:
    """Of one start."""

    errors: Floats  # (frames,): m, of the heaviest particle; infinite without one
    weights: Floats  # (frames,): of the heaviest particle
    localised: Bools  # (frames,)
    driven: Floats  # (frames,): m
    seconds: float  # of the processor
    share: float  # the weight of the right place, at the end

    @property
    def right(self) -> bool:
        return bool(self.errors[-1] < RIGHT)

    @property
    def found_after(self) -> float:
        """The metres until it was first localised at the right place."""
        return float(self.driven[(self.localised & (self.errors < RIGHT)).argmax()])

    @property
    def lapses(self) -> int:
        """How often it gave up the right place."""
        return int(((self.localised & (self.errors < RIGHT))[:-1] & ~self.localised[1:]).sum())

    @property
    def worst(self) -> float:
        """The most weight that a wrong place had."""
        return float(self.weights[self.errors >= RIGHT].max(initial=0))

    @property
    def misled(self) -> bool:
        """Whether it ever called itself localised at a wrong place."""
        return bool((self.localised & (self.errors >= RIGHT)).any())


class Trials:
    """`reference` has TUM rows, in any coordinates."""

    def __init__(
        self, messages: Sequence[BagMessage], saved: SavedMap, settings: Settings, reference: Floats
    ) -> None:
        self.settings = settings.model_copy(update={"mode": "localization"})
        self.state = saved
        sync = synchronizer_from(self.settings, saved, print)
        sync.update(thorough=True)
        self.map = FixedMap(sync, self.state.attachments)
        self._messages = messages
        self._seconds, self._positions = reference[:, 0], reference[:, 1:4]
        steps = np.linalg.norm(np.diff(self._positions, axis=0), axis=1)
        self._driven = np.r_[0, steps.cumsum()]
        stamps = Timeline.of(self.state.inputs).stamps
        frames = [frame for frame in stamps if frame in self.map.poses]
        self._ours = np.array([self.map.poses[frame][:3, 3] for frame in frames])
        self._theirs = np.array([self._reference_at(stamps[frame]) for frame in frames])
        self._mapped_until = max(stamps.values()) / SECOND

    def in_image(self, path: Path) -> "Trials":
        """The same, with only the map.yaml that the mapping run drew."""
        other = copy(self)
        other.state = map_of_image(path, self.settings.solved_group)
        sync = synchronizer_from(self.settings, other.state, print)
        sync.update(thorough=True)
        other.map = FixedMap(sync, other.state.attachments)
        return other

    def starts(self, count: int, inside: bool = True) -> Ints:
        """Evenly spread stamps, from which the whole drive is in the map, or wholly outside."""
        gaps = np.array([np.linalg.norm(self._theirs - at, axis=1).min() for at in self._positions])
        fits = gaps < _MAPPED if inside else gaps > 2 * _MAPPED
        ends = np.searchsorted(self._driven, self._driven + DRIVE)
        rows = [
            row
            for row, end in enumerate(ends.tolist())
            if end < len(ends) and fits[row : end + 1].all()
            if self._seconds[row] > self._mapped_until
        ]
        chosen = np.unique(np.linspace(0, len(rows) - 1, count).astype(int)) if rows else []
        return np.array([round(self._seconds[rows[k]] * SECOND) for k in chosen], np.int64)

    def messages(self, start: int, metres: float = DRIVE) -> list[tuple[str, Message]]:
        """What the robot sends from a stamp on, while it drives that far."""
        until = np.interp(start / SECOND, self._seconds, self._driven) + metres
        stop = np.interp(until, self._driven, self._seconds) * SECOND
        return [
            (message.topic, message.decode())
            for message in self._messages
            if start - 10**6 <= message.stamp <= stop or topics.is_static(message.topic)
        ]

    def waking(self) -> tuple[Frontend, Localiser]:
        """A robot that has yet to hear anything."""
        return Frontend(self.settings, self.state.inputs), Localiser(self.settings, self.map)

    def estimates(self, messages: Iterable[tuple[str, Message]]) -> list[Estimate]:
        frontend, localiser = self.waking()
        estimates = [*localiser.take(frontend.feed(messages)), *localiser.take(frontend.finish())]
        return [*estimates, *filter(None, [localiser.estimate])]

    def carried_off(self, first: int, second: int) -> Outcome | None:
        """After the drive from one start, the robot is at another, and its odometry has not moved.

        It is scored from `_GRACE` on. None if the drives overlap, or the places are near.
        """
        before, after = self.messages(first), self.messages(second)
        odometry = self.settings.odometry_topic
        ends, poses = ([m for topic, m in part if topic == odometry] for part in (before, after))
        last = stamp_of(_stamped(ends[-1]).header)
        if last >= second or np.linalg.norm(self.truth(last) - self.truth(second)) < 2 * RIGHT:
            return None
        shift = _matrix(ends[-1]) @ inverse(_matrix(poses[0]))
        for message in poses:
            fill(_bare(message), shift @ _matrix(message))
        since = np.interp(second / SECOND, self._seconds, self._driven) + _GRACE
        scored = np.interp(since, self._driven, self._seconds) * SECOND
        outcome = self.outcome([*before, *after], scored)
        return replace(outcome, driven=outcome.driven + _GRACE, seconds=outcome.seconds / 2)

    def outcome(self, messages: Sequence[tuple[str, Message]], since: float = 0) -> Outcome:
        """Of the frames from a stamp on."""
        began = time.process_time()
        estimates = [each for each in self.estimates(messages) if each.stamp >= since]
        seconds = time.process_time() - began
        heaviest = [each.belief.modes[:1] for each in estimates]
        stamps = [each.stamp for each in estimates]
        errors = [
            np.linalg.norm(modes[0].pose[:3, 3] - self.truth(stamp)) if modes else np.inf
            for modes, stamp in zip(heaviest, stamps, strict=True)
        ]
        driven = np.interp(np.array(stamps) / SECOND, self._seconds, self._driven)
        last, there = estimates[-1].belief.modes, self.truth(stamps[-1])
        return Outcome(
            np.array(errors),
            np.array([modes[0].weight if modes else 0.0 for modes in heaviest]),
            np.array([each.localised for each in estimates]),
            driven - driven[0],
            seconds,
            sum(mode.weight for mode in last if np.linalg.norm(mode.pose[:3, 3] - there) < RIGHT),
        )

    def truth(self, stamp: int) -> Floats:
        """The reference's position in the map, by a rigid fit that favours its neighbourhood."""
        at = self._reference_at(stamp)
        weights = 1 / (1 + (np.linalg.norm(self._theirs - at, axis=1) / _NEIGHBOURHOOD) ** 4)
        theirs, ours = (np.average(points, 0, weights) for points in (self._theirs, self._ours))
        u, _, v = np.linalg.svd((self._ours - ours).T * weights @ (self._theirs - theirs))
        turn = u @ np.diag([1, 1, np.linalg.det(u @ v)]) @ v
        return np.asarray(ours + turn @ (at - theirs))

    def _reference_at(self, stamp: int) -> Floats:
        return np.array([np.interp(stamp / SECOND, self._seconds, x) for x in self._positions.T])


def _stamped(odometry: Message) -> Message:
    return odometry.transforms[0] if hasattr(odometry, "transforms") else odometry


def _bare(odometry: Message) -> Message:
    """The `Transform` or `Pose` of a `TFMessage` or an `Odometry`."""
    return (
        odometry.transforms[0].transform if hasattr(odometry, "transforms") else odometry.pose.pose
    )


def _matrix(odometry: Message) -> Floats:
    position, turn = (part for name, part in vars(_bare(odometry)).items() if name[0] != "_")
    return matrix_of(raw_pose(position, turn))
