"""Rotations in space."""

import torch
from torch import Tensor

from measync_ros.lie import rotation
from measync_ros.lie.group import Group, homogeneous


class SO3(Group):
    """Elements are 4×4 with no translation; tangents are rotation vectors."""

    size, dim, axes = 4, 3, (3, 4, 5)

    def exp(self, tangent: Tensor) -> Tensor:
        return homogeneous(rotation.exp_and_jacobian(tangent)[0])

    def error(self, pose: Tensor) -> Tensor:
        return rotation.log(pose[..., :3, :3])

    def error_jacobian(self, pose: Tensor, error: Tensor) -> Tensor:
        return rotation.log_jacobian(error)

    def straighten(self, error: Tensor, share: Tensor) -> tuple[Tensor, Tensor]:
        return error, torch.ones_like(error).diag_embed()

    def adjoint(self, pose: Tensor) -> Tensor:
        return pose[..., :3, :3]

    def from_xyz_xyzw(self, poses: Tensor) -> Tensor:
        return homogeneous(rotation.from_xyzw(poses[..., 3:]))

    def to_xyz_xyzw(self, pose: Tensor) -> Tensor:
        return torch.nn.functional.pad(rotation.to_xyzw(pose[..., :3, :3]), (3, 0))
