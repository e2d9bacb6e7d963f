"""How graph files lay out a measurement: a pose or point, then entries of its information."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from measync_ros.arrays import Floats, Ints

X, Y, Z, ROLL, PITCH, YAW = range(6)


@dataclass(frozen=True, eq=False)
class Layout:
    """The numbers of one measurement, and what they mean."""

    group: str
    pose_size: int
    to_poses: Callable[[Floats], Floats]  # (rows, pose_size) to x y z qx qy qz qw
    entries: tuple[tuple[int, int], ...]  # where each of the remaining numbers goes
    rotation_unit: float = 1.0  # the file's rotation error for one radian

    @cached_property
    def size(self) -> int:
        """How many numbers a measurement has."""
        return self.pose_size + len(self.entries)

    def to_information(self, values: Floats) -> Floats:
        """`(rows, 6, 6)` over metres and radians, from a file's `(rows, entries)`."""
        i, j, factors = self._places
        information = np.zeros((len(values), 6, 6))
        information[:, i, j] = information[:, j, i] = values * factors
        return information

    def from_information(self, information: Floats) -> Floats:
        """The inverse of `to_information`."""
        i, j, factors = self._places
        return information[:, i, j] / factors

    def diagonal(self, *values: float) -> list[float]:
        """The entries of a diagonal matrix, for lines that state none."""
        remaining = iter(values)
        return [next(remaining) if i == j else 0.0 for i, j in self.entries]

    @cached_property
    def _places(self) -> tuple[Ints, Ints, Floats]:
        i, j = np.array(self.entries).T
        units = np.repeat([1.0, self.rotation_unit], 3)
        return i, j, units[i] * units[j]


def _upper_triangle(*axes: int) -> tuple[tuple[int, int], ...]:
    return tuple(combinations_with_replacement(axes, 2))


def _from_point(values: Floats) -> Floats:
    """With no rotation, so that the information is over the axes of `from_frame`."""
    poses = np.zeros((len(values), 7))
    poses[:, : values.shape[1]] = values
    poses[:, 6] = 1.0
    return poses


def _from_xy_yaw(values: Floats) -> Floats:
    poses = _from_point(values[:, :2])
    poses[:, 5], poses[:, 6] = np.sin(values[:, 2] / 2), np.cos(values[:, 2] / 2)
    return poses


def _from_xyz_rpy(values: Floats) -> Floats:
    """R = Rz(yaw) Ry(pitch) Rx(roll)."""
    (cr, cp, cy), (sr, sp, sy) = np.cos(values[:, 3:].T / 2), np.sin(values[:, 3:].T / 2)
    xyzw = (
        sr * cp * cy - cr * sp * sy,
        cr * sp * cy + sr * cp * sy,
        cr * cp * sy - sr * sp * cy,
        cr * cp * cy + sr * sp * sy,
    )
    return np.column_stack((values[:, :3], *xyzw))


def xy_yaw(poses: Floats) -> Floats:
    """`(rows, 7)` poses as a planar file has them."""
    x, y, _, qx, qy, qz, qw = poses.T
    return np.column_stack((x, y, np.arctan2(qw * qz + qx * qy, 0.5 - qy * qy - qz * qz)))


_SPATIAL = _upper_triangle(X, Y, Z, ROLL, PITCH, YAW)

G2O_2D = Layout("se2", 3, _from_xy_yaw, _upper_triangle(X, Y, YAW))
# g2o's rotation error is the quaternion's vector part, which is half the rotation vector.
G2O_3D = Layout("se3", 7, np.asarray, _SPATIAL, rotation_unit=0.5)
TORO_2D = Layout("se2", 3, _from_xy_yaw, ((X, X), (X, Y), (Y, Y), (YAW, YAW), (X, YAW), (Y, YAW)))
TORO_3D = Layout("se3", 6, _from_xyz_rpy, _SPATIAL)
POINT_2D = Layout("se2", 2, _from_point, _upper_triangle(X, Y))
POINT_3D = Layout("se3", 3, _from_point, _upper_triangle(X, Y, Z))
POINT_3D_WITHOUT_HEIGHT = Layout("se3", 2, _from_point, _upper_triangle(X, Y))
