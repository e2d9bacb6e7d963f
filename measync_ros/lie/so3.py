"""Rotations in space."""

import torch
from torch import Tensor

from measync_ros.lie import rotation
from measync_ros.lie.group import Group, homogeneous


class SO3(Group):
    """Elements are 4×4 with no translation; tangents are rotation vectors."""

    size, dim, axes = 4, 3, (3, 4, 5)

    def error(self, pose: Tensor) -> Tensor:
        return rotation.log(pose[..., :3, :3])

    def adjoint(self, pose: Tensor) -> Tensor:
        return pose[..., :3, :3]

    def from_xyz_xyzw(self, poses: Tensor) -> Tensor:
        return homogeneous(rotation.from_xyzw(poses[..., 3:]))

    def to_xyz_xyzw(self, pose: Tensor) -> Tensor:
        return torch.nn.functional.pad(rotation.to_xyzw(pose[..., :3, :3]), (3, 0))
