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
from measync_ros.sensors.scans.keyscans import MAX_RANGE, Fan

_MOST_BEAMS = 20_000  # several times what any planar lidar has
_MOST_TILT = math.radians(5)  # from 0.3 m up, such beams meet the floor 3.4 m away
_LONGEST_SWEEP = 2.0  # s
_MOST_ARC = 2.2 * math.pi  # some lidars overlap their own start a little


@dataclass(frozen=True)
class Sweep:
    """One scan, as if all its beams had been taken at its stamp."""

    lidar: tuple[str, str]  # its topic and tf frame
    stamp: int  # ns
    odom_T_body: Floats  # x y θ
    fan: Fan
    rays: Floats  # (returns, 2): the same returns as they were measured, in the lidar's axes


def sweep_of(topic: str, scan: Message, stamp: int, body_T_lidar: Floats, odometry: Track) -> Sweep:
    """Raises `NotYet` until the odometry covers the last beam."""
    ranges = np.asarray(scan.ranges)
    _check(scan, len(ranges), body_T_lidar)
    duration = round(scan.time_increment * (len(ranges) - 1) * SECOND)
    if max(stamp, stamp + duration) > odometry.stamps[-1]:
        raise NotYet("odometry with stamps as late as its own")
    with np.errstate(invalid="ignore"):
        inside = (
            (ranges > 0) & (ranges >= scan.range_min) & (ranges < min(scan.range_max, MAX_RANGE))
        )
    beams = np.flatnonzero(inside)
    angles = scan.angle_min + scan.angle_increment * beams
    rays = np.column_stack((np.cos(angles), np.sin(angles))) * ranges[beams, None]
    origin, start = body_T_lidar[:2, 3].copy(), _pose_at(odometry, stamp)
    points = origin + rays @ body_T_lidar[:2, :2].T
    if duration:
        motion = between(start, _pose_at(odometry, stamp + duration))
        points = moved(beams[:, None] / (len(ranges) - 1) * motion, points)
    return Sweep((topic, scan.header.frame_id), stamp, start, Fan(origin, points), rays)


def _check(scan: Message, beams: int, body_T_lidar: Floats) -> None:
    for name in ("angle_min", "angle_increment", "time_increment", "range_min"):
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
    if abs(scan.time_increment) * (beams - 1) > _LONGEST_SWEEP:
        raise InputError(
            f"by its time_increment of {scan.time_increment:g} s between beams, "
            f"the sweep takes over {_LONGEST_SWEEP:g} s"
        )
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
