"""Rigid motions in the plane."""

import torch
from torch import Tensor

from measync_ros.lie.group import Group


class SE2(Group):
    """Elements are 3×3; tangents are (x, y, yaw)."""

    size, dim, axes = 3, 3, (0, 1, 5)

    def error(self, pose: Tensor) -> Tensor:
        error = pose[..., 2].clone()
        error[..., 2] = torch.atan2(pose[..., 1, 0], pose[..., 0, 0])
        return error

    def adjoint(self, pose: Tensor) -> Tensor:
        adjoint = pose.clone()
        adjoint[..., 0, 2] = pose[..., 1, 2]
        adjoint[..., 1, 2] = -pose[..., 0, 2]
        return adjoint

    def from_xyz_xyzw(self, poses: Tensor) -> Tensor:
        x, y, _, qx, qy, qz, qw = poses.unbind(-1)
        return _matrix(x, y, torch.atan2(qw * qz + qx * qy, 0.5 - qy * qy - qz * qz))

    def to_xyz_xyzw(self, pose: Tensor) -> Tensor:
        x, y, yaw = self.error(pose).unbind(-1)
        zero, half = torch.zeros_like(x), 0.5 * yaw
        return torch.stack((x, y, zero, zero, zero, half.sin(), half.cos()), -1)


def _matrix(x: Tensor, y: Tensor, yaw: Tensor) -> Tensor:
    cos, sin, zero = yaw.cos(), yaw.sin(), torch.zeros_like(yaw)
    entries = (cos, -sin, x, sin, cos, y, zero, zero, torch.ones_like(yaw))
    return torch.stack(entries, -1).unflatten(-1, (3, 3))
