"""Finding a lidar that is not where tf says, by hand-eye calibration against the odometry.

Pairs of scans are matched with no word from the odometry but how far it went. With the right
mount, the two motions are equal. Points of the plane are complex.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.lie.matrices import displacement, pose_of
from measync_ros.lie.planar import between
from measync_ros.sensors.scans.keyscans import Fan
from measync_ros.sensors.scans.submaps import View
from measync_ros.sensors.scans.sweeps import Sweep
from measync_ros.sensors.scans.tracker import Tracker

_STRIDE = 0.25  # m or rad between the scans of a pair, which is far above a match's noise
_PAIRS, _MOST_TRIED = (10, 6), 200  # that travel and that turn; and in all, before giving up
_LOOSEST = 0.05  # m: a match that can slide farther, as in a corridor, is not used
_MIRRORED = 0.8  # the share of turns that must go the wrong way
# Smaller errors cost a map little, and may be the wheels': rad, m.
_LEAST_ANGLE, _LEAST_SHIFT = math.radians(10), 0.3
_DEVIATIONS = 4.0
_MISS, _REWEIGHTINGS = 0.05, 10  # m: the width of the Cauchy loss, since wheels slip


@dataclass(frozen=True)
class Misplacement:
    """What takes the stated mount to the true one, in the body's axes."""

    mirrored: bool  # about the x axis, before the turn
    angle: float  # rad
    shift: complex  # m: of the lidar itself

    def advice(self, sweep: Sweep, base_frame: str) -> str:
        (topic, frame), stated = sweep.lidar, sweep.body_T_lidar
        turn = displacement([0, 0, 0, 0, 0, self.angle]) @ displacement(
            [0, 0, 0, math.pi * self.mirrored, 0, 0]
        )
        mended = turn @ stated
        mended[:3, 3] = stated[:3, 3] + [self.shift.real, self.shift.imag, 0]
        numbers = " ".join(f"{number + 0.0:g}" for number in pose_of(mended).round(3))
        return (
            f"the scans on {topic} {self._symptom()}, and tf does not say so. The map may be "
            f"wrong. Mend the transform, or set mounts: ['{base_frame} {frame} {numbers}']"
        )

    def _symptom(self) -> str:
        if self.mirrored:
            return "look mirrored against the odometry: the lidar is upside down or turns clockwise"
        if abs(self.angle) > 0.75 * math.pi:
            return "move against the odometry: the lidar looks mounted backwards"
        errors = [f"turned by {math.degrees(self.angle):.0f}°"] * bool(self.angle)
        errors += [f"shifted by {abs(self.shift):.2f} m"] * bool(self.shift)
        return f"do not move as the odometry does: the lidar looks {' and '.join(errors)}"


class MountCheck:
    """It gives one verdict, after some metres and some turns, and then costs nothing."""

    def __init__(self) -> None:
        self._first: tuple[Floats, Fan] | None = None  # of the next pair: odom_T_body, and the scan
        self._pairs: list[Floats] = []  # (2, 3): the step by the odometry, and by the scans
        self._wanted = np.array(_PAIRS)  # more pairs that travel, and that turn
        self._tried = 0

    def take(self, sweep: Sweep, fan_of: Callable[[Sweep], Fan]) -> Misplacement | None:
        """The verdict, if this sweep completes it and the mount is wrong."""
        if self._tried >= _MOST_TRIED or (self._wanted <= 0).all():
            return None
        first = self._first
        step = between(first[0], sweep.odom_T_body) if first else np.zeros(3)
        sizes = np.array([math.hypot(*step[:2]), abs(step[2])])
        if first and sizes.max() < _STRIDE:
            return None
        self._first, kinds = (sweep.odom_T_body, fan := fan_of(sweep)), sizes > _STRIDE / 2
        if not (first and (self._wanted[kinds] > 0).any()):
            return None
        self._tried += 1
        if (seen := _matched(first[1], fan, sizes.sum())) is not None:
            self._pairs.append(np.array([step, seen]))
            self._wanted -= kinds
        if (self._wanted > 0).any():
            return None
        return _misplacement(np.array(self._pairs), complex(*fan.origin))


def _matched(before: Fan, now: Fan, size: float) -> Floats | None:
    tracker = Tracker()
    tracker.keep(View.of(np.zeros(3), [before]))
    if not tracker.track([now], np.zeros(3), np.full(3, size / 2)) or tracker.alternatives:
        return None
    held = np.linalg.eigvalsh(tracker.information[:2, :2])[0] > _LOOSEST**-2
    return tracker.pose if held else None


def _misplacement(pairs: Floats, stated: complex) -> Misplacement | None:
    """Solves t_odometry = a t_scans + (1 − exp(iθ)) p for the true body's view of the stated."""
    wheels, scans = pairs.swapaxes(0, 1)
    turning = np.abs(wheels[:, 2]) > _STRIDE / 2
    mirrored = bool((wheels[turning, 2] * scans[turning, 2] < 0).mean() >= _MIRRORED)
    x, y, turn = (scans * [1, -1, -1] if mirrored else scans).T
    system, steps = np.column_stack((x + 1j * y, 1 - np.exp(1j * turn))), wheels[:, :2] @ [1, 1j]
    weights = np.ones(len(pairs))
    for _ in range(_REWEIGHTINGS):
        inverse = np.linalg.pinv((weighted := system.conj().T * weights) @ system)
        a, p = inverse @ weighted @ steps
        misses = np.abs(system @ [a, p] - steps)
        weights = 1 / (1 + (misses / _MISS) ** 2)
    noise = _DEVIATIONS * np.median(misses) * np.sqrt(inverse.diagonal().real)
    angle = float(np.angle(a))
    square = round(angle / (math.pi / 2)) * math.pi / 2  # as mounts nearly always are
    angle = square if abs(angle - square) < max(_LEAST_ANGLE, noise[0]) else angle
    shift = p + np.exp(1j * angle) * (stated.conjugate() if mirrored else stated) - stated
    shift = complex(shift) if abs(shift) > max(_LEAST_SHIFT, noise[1]) else 0j
    return Misplacement(mirrored, angle, shift) if mirrored or angle or shift else None
