"""A robot that drives among walls, and what its wheels and its 2D lidar make of that."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from measync_ros.arrays import Floats, Ints
from measync_ros.compiled import kernel
from measync_ros.lie.matrices import matrix_of
from measync_ros.lie.planar import between, compose, moved, wrapped

_START = 1.0  # s: the first stamp
_WHEEL_FACTORS = np.array([1.02, 1.02, 1.03])
_WHEEL_NOISE = np.array([0.02, 0.01, 0.015])  # m, m, rad, over a metre or a radian


@dataclass(frozen=True)
class Drive:
    """Poses `x y θ` at rising times in s, between which the robot moves evenly."""

    times: Floats
    poses: Floats  # θ is not wrapped

    @staticmethod
    def through(corners: Sequence[tuple[float, float]], speed: float = 1.0) -> "Drive":
        """Turning on the spot, at `speed` in m/s and rad/s."""
        points = np.array(corners, np.float64)
        legs = np.diff(points, axis=0)
        headings = np.unwrap(np.arctan2(legs[:, 1], legs[:, 0]))
        poses = np.column_stack((points.repeat(2, 0)[1:-1], headings.repeat(2)))
        return Drive(np.r_[0, _sizes(np.diff(poses, axis=0)).cumsum()] / speed, poses)

    def at(self, times: Floats) -> Floats:
        return np.column_stack([np.interp(times, self.times, axis) for axis in self.poses.T])


@dataclass(frozen=True)
class Lidar:
    """By default a cheap spinning one, a little ahead of the robot's centre."""

    mount: tuple[float, ...] = (0.2, 0.0, 0.2, 0.0, 0.0, 0.0, 1.0)  # x y z qx qy qz qw
    angles: tuple[float, float] = (-math.pi, math.pi * 179 / 180)  # of the first and last beam
    beams: int = 360
    range_max: float = 8.0  # m
    noise: float = 0.01  # m
    sweep: float = 0.1  # s from the first beam to the last

    def ranges(self, walls: Floats, drive: Drive, time: float, rng: np.random.Generator) -> Floats:
        """Of the sweep that begins at `time`; infinite where nothing is in range."""
        poses = drive.at(time + np.linspace(0, self.sweep, self.beams))
        angles, mount = np.linspace(*self.angles, self.beams), matrix_of(self.mount)
        rays = np.column_stack((np.cos(angles), np.sin(angles))) @ mount[:2, :2].T
        starts = moved(poses, mount[None, :2, 3])
        ranges = _cast(walls, starts, moved(poses * [0, 0, 1], rays))
        ranges += rng.normal(0, self.noise, self.beams)
        return np.where(ranges < self.range_max, ranges, np.inf)


@dataclass(frozen=True)
class Recording:
    """At each moment, the odometry's pose and the sweep that begins then."""

    times: Floats  # (moments,), s
    truth: Floats  # (moments, 3)
    odometry: Floats  # (moments, 3); NaN while it is lost, and then there is no scan either
    lidar: Lidar
    ranges: Floats  # (moments, beams)

    @property
    def stamps(self) -> Ints:
        """In ns."""
        return ((_START + self.times) * 1e9).round().astype(np.int64)

    def towed_between(self, start: float, stop: float) -> "Recording":
        first, last = np.searchsorted(self.times, [start, stop]).tolist()
        return replace(self, odometry=interrupted(self.odometry, first, last))


def record(
    walls: Floats, drive: Drive, lidar: Lidar, rng: np.random.Generator, period: float = 0.2
) -> Recording:
    times = np.arange(0, drive.times[-1], period)
    ranges = np.array([lidar.ranges(walls, drive, time, rng) for time in times])
    return Recording(times, drive.at(times), _wheel_odometry(drive.at(times), rng), lidar, ranges)


def interrupted(odometry: Floats, start: int, stop: int) -> Floats:
    """Lost for these rows, and then going on from where it was."""
    onward = compose(odometry[start - 1], between(odometry[stop], odometry[stop:]))
    return np.vstack((odometry[:start], np.full((stop - start, 3), np.nan), onward))


def outline(*corners: tuple[float, float]) -> Floats:
    """The walls of a polygon, as rows `x y x y`."""
    return np.array([(*a, *b) for a, b in pairwise((*corners, corners[0]))], np.float64)


def box(x: float, y: float, width: float, depth: float) -> Floats:
    """From its lower left corner."""
    return outline((x, y), (x + width, y), (x + width, y + depth), (x, y + depth))


def _wheel_odometry(truth: Floats, rng: np.random.Generator) -> Floats:
    """From zero, with slightly wrong wheels."""
    steps = between(truth[:-1], truth[1:])
    noise = rng.normal(0, _WHEEL_NOISE, steps.shape) * _sizes(steps)[:, None] ** 0.5
    poses = [np.zeros(3)]
    for step in steps * _WHEEL_FACTORS + noise:
        poses.append(compose(poses[-1], step))
    return np.array(poses)


def _sizes(steps: Floats) -> Floats:
    return np.hypot(steps[:, 0], steps[:, 1]) + np.abs(wrapped(steps[:, 2]))


@kernel
def _cast(walls: Floats, starts: Floats, rays: Floats) -> Floats:
    ranges = np.full(len(rays), np.inf)
    for k in range(len(walls)):
        ex, ey = walls[k, 2] - walls[k, 0], walls[k, 3] - walls[k, 1]
        for i in range(len(rays)):
            x, y = walls[k, 0] - starts[i, 0], walls[k, 1] - starts[i, 1]
            cross = rays[i, 0] * ey - rays[i, 1] * ex
            distance, along = (x * ey - y * ex) / cross, (x * rays[i, 1] - y * rays[i, 0]) / cross
            if 0 <= along <= 1 and 0 < distance < ranges[i]:
                ranges[i] = distance
    return ranges
