"""Rigid motions in space."""

import torch
from torch import Tensor

from measync_ros.lie import rotation
from measync_ros.lie.group import Group, homogeneous


class SE3(Group):
    """Elements are 4×4; tangents are (translation, rotation vector)."""

    size, dim, axes = 4, 6, (0, 1, 2, 3, 4, 5)

    def exp(self, tangent: Tensor) -> Tensor:
        turn, jacobian = rotation.exp_and_jacobian(tangent[..., 3:])
        return homogeneous(turn, (jacobian * tangent[..., None, :3]).sum(-1))

    def error(self, pose: Tensor) -> Tensor:
        return torch.cat((pose[..., :3, 3], rotation.log(pose[..., :3, :3])), -1)

    def error_jacobian(self, pose: Tensor, error: Tensor) -> Tensor:
        jacobian = torch.nn.functional.pad(pose[..., :3, :3], (0, 3, 0, 3))
        jacobian[..., 3:, 3:] = rotation.log_jacobian(error[..., 3:])
        return jacobian

    def straighten(self, error: Tensor, share: Tensor) -> tuple[Tensor, Tensor]:
        straight, slope = rotation.unwind(error[..., 3:] * share, error[..., :3])
        jacobian = torch.ones_like(error).diag_embed()
        jacobian[..., :3, :3], jacobian[..., :3, 3:] = straight, slope * share[..., None]
        shift = (straight * error[..., None, :3]).sum(-1)
        return torch.cat((shift, error[..., 3:]), -1), jacobian

    def adjoint(self, pose: Tensor) -> Tensor:
        turn = pose[..., :3, :3]
        adjoint = torch.nn.functional.pad(turn, (0, 3, 0, 3))
        adjoint[..., 3:, 3:] = turn
        adjoint[..., :3, 3:] = rotation.hat(pose[..., :3, 3]) @ turn
        return adjoint

    def from_xyz_xyzw(self, poses: Tensor) -> Tensor:
        return homogeneous(rotation.from_xyzw(poses[..., 3:]), poses[..., :3])

    def to_xyz_xyzw(self, pose: Tensor) -> Tensor:
        return torch.cat((pose[..., :3, 3], rotation.to_xyzw(pose[..., :3, :3])), -1)
