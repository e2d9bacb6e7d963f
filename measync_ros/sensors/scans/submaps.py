"""A few consecutive keyscans as one thing to match, and the space that they saw to be empty."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from measync_ros.arrays import Bools, Floats
from measync_ros.compiled import kernel
from measync_ros.lie.planar import between, compose
from measync_ros.sensors.scans.correlation import Field
from measync_ros.sensors.scans.keyscans import Fan, surface_from
from measync_ros.sensors.scans.refinement import Target
from measync_ros.sensors.scans.surfaces import SPACING, placed, thinned

_BEARINGS = 360
_CLEARANCE = 0.25  # m that beams must pass a point by, to show that nothing is there
_SIGHT = 12.0  # m; farther off, beams are so far apart that they pass by what is there
_WITNESSES = 2  # scans; one alone may have been tipped by a bump


@dataclass(frozen=True)
class View:
    """One scan, ready for matching."""

    pose: Floats  # run_T_body
    surface: Floats
    eye: Floats  # body_T_eye: amid the lidars
    depths: Floats  # (bearings,): how far from the eye all is empty

    @staticmethod
    def of(pose: Floats, fans: Sequence[Fan]) -> "View":
        eye = sum((fan.origin for fan in fans), np.zeros(2)) / len(fans)
        depths = _depths(np.concatenate([fan.points for fan in fans]) - eye)
        return View(pose, surface_from(fans), np.append(eye, 0.0), depths)

    def sees_through(self, surface: Floats, pose: Floats) -> Bools:
        """Which points its beams would pass, were it at that pose in the surface's coordinates."""
        return _seen_through(compose(pose, self.eye)[None], self.depths[None], surface)


class Submap:
    """In the coordinates of the body at `origin`, a pose of the views' run."""

    def __init__(self, views: Sequence[View], origin: Floats) -> None:
        self.origin = origin
        self.poses = np.ascontiguousarray(between(origin, np.array([view.pose for view in views])))
        self._eyes = np.ascontiguousarray(compose(self.poses, np.array([v.eye for v in views])))
        self._depths = np.array([view.depths for view in views])
        parts = [placed(view.surface, pose) for view, pose in zip(views, self.poses, strict=True)]
        surface = thinned(np.concatenate(parts), SPACING)
        self.surface = surface[~self.sees_through(surface)]  # such as people, who have walked on

    @cached_property
    def field(self) -> Field:
        return Field(self.surface)

    @cached_property
    def target(self) -> Target:
        return Target(self.surface)

    def sees_through(self, surface: Floats) -> Bools:
        """Which points lie where scans saw nothing."""
        return _seen_through(self._eyes, self._depths, surface)


@kernel
def _bearing(x: float, y: float, heading: float) -> int:
    """The bin of a direction. This arctangent is good to 0.1°, and several times faster."""
    ratio = min(abs(x), abs(y)) / max(abs(x), abs(y), 1e-12)
    angle = ratio * (math.pi / 4 + (1 - ratio) * (0.2447 + 0.0663 * ratio))
    angle = math.pi / 2 - angle if abs(y) > abs(x) else angle
    angle = math.copysign(math.pi - angle if x < 0 else angle, y)
    return math.floor((angle - heading) * _BEARINGS / (2 * math.pi) + 0.5) % _BEARINGS


@kernel
def _depths(points: Floats) -> Floats:
    """The nearest return at about each bearing; 0 without one, since glass gives none either."""
    depths = np.zeros(_BEARINGS)
    for i in range(len(points)):
        bearing = _bearing(points[i, 0], points[i, 1], 0.0)
        depth = math.hypot(points[i, 0], points[i, 1])
        for k in range(bearing - 2, bearing + 3):
            if not 0 < depths[k % _BEARINGS] < depth:
                depths[k % _BEARINGS] = depth
    return depths


@kernel
def _seen_through(eyes: Floats, depths: Floats, surface: Floats) -> Bools:
    through = np.zeros(len(surface), np.bool_)
    for i in range(len(surface)):
        witnesses = 0
        for k in range(len(eyes)):
            x, y = surface[i, 0] - eyes[k, 0], surface[i, 1] - eyes[k, 1]
            distance = math.sqrt(x * x + y * y)
            if distance < _SIGHT:
                witnesses += distance + _CLEARANCE < depths[k, _bearing(x, y, eyes[k, 2])]
        through[i] = witnesses >= min(_WITNESSES, len(eyes))
    return through
