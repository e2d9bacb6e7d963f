"""Rigid motions in space."""

import torch
from torch import Tensor

from measync_ros.lie import rotation
from measync_ros.lie.group import Group, homogeneous


class SE3(Group):
    """Elements are 4×4; tangents are (translation, rotation vector)."""

    size, dim, axes = 4, 6, (0, 1, 2, 3, 4, 5)

    def error(self, pose: Tensor) -> Tensor:
        return torch.cat((pose[..., :3, 3], rotation.log(pose[..., :3, :3])), -1)

    def adjoint(self, pose: Tensor) -> Tensor:
        turn = pose[..., :3, :3]
        adjoint = torch.constant_pad_nd(turn, (0, 3, 0, 3))
        adjoint[..., 3:, 3:] = turn
        adjoint[..., :3, 3:] = rotation.hat(pose[..., :3, 3]) @ turn
        return adjoint

    def from_xyz_xyzw(self, poses: Tensor) -> Tensor:
        return homogeneous(rotation.from_xyzw(poses[..., 3:]), poses[..., :3])

    def to_xyz_xyzw(self, pose: Tensor) -> Tensor:
        return torch.cat((pose[..., :3, 3], rotation.to_xyzw(pose[..., :3, :3])), -1)

    def _log_jacobian(self, tangent: Tensor, c: Tensor, squared: Tensor) -> Tensor:
        jacobian = super()._log_jacobian(tangent, c, squared)
        shift, turn = tangent.split_with_sizes((3, 3), -1)
        slope = (0.25 + c * (squared * c - 3)) / squared  # 2 dc/d(θ²)
        screw, k = slope * (shift * turn).sum(-1, keepdim=True), rotation.hat(turn)
        jacobian[..., :3, 3:].addcmul_(screw.unsqueeze(-1), k @ k)
        return jacobian
