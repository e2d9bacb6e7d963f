"""A `LaserScan` as points around the robot."""

import math
from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.errors import InputError
from measync_ros.lie.planar import between, flattened, moved, wrapped
from measync_ros.sensors.common.fields import SECOND, Message
from measync_ros.sensors.common.track import Track
from measync_ros.sensors.common.waiting import NotYet
from measync_ros.sensors.scans.keyscans import MAX_RANGE

_MOST_BEAMS = 20_000  # several times what any planar lidar has
_FINEST = math.radians(0.249)  # between beams that are kept: 5 cm at 11 m, as points are matched
_MOST_TILT = math.radians(5)  # from 0.3 m up, such beams meet the floor 3.4 m away
_LONGEST_SWEEP = 2.0  # s
_MOST_ARC = 2.2 * math.pi  # some lidars overlap their own start a little


@dataclass(frozen=True)
class Sweep:
    """One scan, and how the robot moved while it was taken."""

    lidar: tuple[str, str]  # its topic and tf frame
    stamp: int  # ns
    body_T_lidar: Floats  # (4, 4)
    rays: Floats  # (returns, 2), in the lidar's axes
    phases: Floats  # (returns,): from 0 for the first beam of the message to 1 for its last
    duration: int  # ns from the first beam to the last
    odom_T_body: Floats  # x y θ, at the stamp
    motion: Floats  # x y θ: from there to the end of the duration

    def deskewed(self, last_first: bool) -> Floats:
        """The returns in the body's coordinates, as if all had been taken at the stamp."""
        points = self.body_T_lidar[:2, 3] + self.rays @ self.body_T_lidar[:2, :2].T
        if not self.duration:
            return points
        return moved(
            (1 - self.phases if last_first else self.phases)[:, None] * self.motion, points
        )


def sweep_of(
    topic: str, scan: Message, stamp: int, body_T_lidar: Floats, odometry: Track | None
) -> Sweep:
    """Raises `NotYet` until the odometry covers the last beam. Without one, the robot stands."""
    ranges = np.asarray(scan.ranges)
    _check(scan, len(ranges), body_T_lidar)
    duration = 0 if timing_fault(scan) else round(scan.time_increment * (len(ranges) - 1) * SECOND)
    start, motion = np.zeros(3), np.zeros(3)
    if odometry:
        if max(stamp, stamp + duration) > odometry.stamps[-1]:
            raise NotYet("odometry with stamps as late as its own")
        start = _pose_at(odometry, stamp)
        motion = between(start, _pose_at(odometry, stamp + duration)) if duration else motion
    with np.errstate(invalid="ignore"):
        inside = (
            (ranges > 0) & (ranges >= scan.range_min) & (ranges < min(scan.range_max, MAX_RANGE))
        )
    beams = np.flatnonzero(inside)
    sectors = np.floor(beams * min(abs(scan.angle_increment) / _FINEST, 1.0))
    beams = beams[np.diff(sectors, prepend=-1) > 0]
    angles = scan.angle_min + scan.angle_increment * beams
    rays = np.column_stack((np.cos(angles), np.sin(angles))) * ranges[beams, None]
    lidar, phases = (topic, scan.header.frame_id), beams / (len(ranges) - 1)
    return Sweep(lidar, stamp, body_T_lidar, rays, phases, duration, start, motion)


def timing_fault(scan: Message) -> bool:
    """Whether `time_increment` cannot be the seconds between two beams."""
    return not abs(scan.time_increment) * (len(scan.ranges) - 1) <= _LONGEST_SWEEP


def _check(scan: Message, beams: int, body_T_lidar: Floats) -> None:
    for name in ("angle_min", "angle_increment", "range_min"):
        if not math.isfinite(getattr(scan, name)):
            raise InputError(f"{name} is {getattr(scan, name)}")
    if not 2 <= beams <= _MOST_BEAMS:
        raise InputError(f"it has {beams} ranges; a scan needs from 2 to {_MOST_BEAMS}")
    if not scan.range_max > max(scan.range_min, 0):
        raise InputError(
            f"range_max, {scan.range_max:g}, is not above range_min, {scan.range_min:g}"
        )
    arc = scan.angle_increment * (beams - 1)
    if not 0 < abs(arc) <= _MOST_ARC:
        raise InputError(
            f"{beams} ranges at an angle_increment of {scan.angle_increment:g} span "
            f"{math.degrees(arc):.0f}°; angles are in radians, and span at most one turn"
        )
    if arc * (scan.angle_max - scan.angle_min) < 0:
        raise InputError("angle_increment leads from angle_min away from angle_max")
    if (tilt := math.acos(min(abs(body_T_lidar[2, 2]), 1.0))) > _MOST_TILT:
        raise InputError(
            f"the lidar {scan.header.frame_id!r} is tilted by {math.degrees(tilt):.0f}° against "
            f"the base frame; it must be within {math.degrees(_MOST_TILT):.0f}° of level"
        )


def _pose_at(odometry: Track, stamp: int) -> Floats:
    after = bisect_left(odometry.stamps, stamp)
    second = flattened(np.array(odometry.poses[after]))
    if after == 0 or odometry.stamps[after] == stamp:
        return second
    change = second - flattened(np.array(odometry.poses[after - 1]))
    change[2] = wrapped(change[2])
    start, end = odometry.stamps[after - 1 : after + 1]
    return second - change * (end - stamp) / (end - start)
