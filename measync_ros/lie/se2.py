"""Rigid motions in the plane."""

import math

import torch
from torch import Tensor

from measync_ros.lie.group import Group


class SE2(Group):
    """Elements are 3×3; tangents are (x, y, yaw)."""

    size, dim, axes = 3, 3, (0, 1, 5)

    def exp(self, tangent: Tensor) -> Tensor:
        x, y, yaw = tangent.unbind(-1)
        half = 0.5 * yaw
        chord = torch.sinc(half / math.pi)  # the chord of an arc is turned by half its angle
        a, b = chord * half.cos(), chord * half.sin()
        return _matrix(a * x - b * y, b * x + a * y, yaw)

    def error(self, pose: Tensor) -> Tensor:
        error = pose[..., 2].clone()
        error[..., 2] = torch.atan2(pose[..., 1, 0], pose[..., 0, 0])
        return error

    def error_jacobian(self, pose: Tensor, error: Tensor) -> Tensor:
        jacobian = pose.clone()
        jacobian[..., :2, 2] = 0.0
        return jacobian

    def straighten(self, error: Tensor, share: Tensor) -> tuple[Tensor, Tensor]:
        x, y, yaw = error.unbind(-1)
        half, gain = 0.5 * yaw * share[..., 0], 0.5 * share[..., 0]
        a = half.cos() / torch.sinc(half / math.pi)  # V⁻¹ = [a half; −half a]
        slope = (a - a * a - half * half) * half / (half * half + 1e-12)  # da / d half
        zero = torch.zeros_like(x)
        turned = gain * (slope * x + y), gain * (slope * y - x)
        entries = (a, half, turned[0], -half, a, turned[1], zero, zero, torch.ones_like(x))
        tangent = torch.stack((a * x + half * y, a * y - half * x, yaw), -1)
        return tangent, torch.stack(entries, -1).unflatten(-1, (3, 3))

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
