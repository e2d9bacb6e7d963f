"""What the three groups share. A small batch costs by its count of operations, so they are few."""

from abc import ABC, abstractmethod

import numpy as np
import torch
from torch import Tensor

from measync_ros.arrays import Floats
from measync_ros.lie import rotation
from measync_ros.lie.constant import Basis, Constant

_TINY_ANGLE = 1e-5  # rad. Below it the coefficients of `exp` are constant to rounding.


class Group(ABC):
    """A group of rigid motions.

    Elements are homogeneous matrices `(..., size, size)`, so that `a @ b` composes them.
    Tangent vectors `(..., dim)` put translation first and act on the right: `x @ exp(δ)`.
    """

    size: int
    dim: int
    axes: tuple[int, ...]  # the tangent's coordinates among SE(3)'s six

    def __init__(self) -> None:
        twists = _generators(self.axes, self.size)
        brackets = twists[:, None] @ twists - twists @ twists[:, None]
        duals = twists / np.square(twists).sum((1, 2), keepdims=True)
        ad = np.einsum("abij,cij->acb", brackets, duals)
        self._shifts = sum(axis < 3 for axis in self.axes)
        self._twist, self._ad = Basis(twists), Basis(ad)
        self._ad_squared = Basis((ad[:, None] @ ad).reshape(-1, self.dim, self.dim))
        self._ad_of_turn = Basis(ad * (np.array(self.axes) >= 3)[:, None, None])
        self._eye, self._tangent_eye = Constant(np.eye(self.size)), Constant(np.eye(self.dim))
        translation = np.zeros((self.size, self.size))
        translation[:-1, -1] = 1.0
        self._translation, self._rest = Constant(translation), Constant(1 - translation)

    def exp(self, tangent: Tensor) -> Tensor:
        """I + X + (1 − cos θ)/θ² X² + (θ − sin θ)/θ³ X³, for the twist X."""
        twist, turn = self._twist(tangent), tangent[..., None, self._shifts :]
        angle = torch.linalg.vector_norm(turn, dim=-1, keepdim=True).clamp_min(_TINY_ANGLE)
        chord, square = (0.5 * angle).sin() / angle, twist @ twist
        pose = (twist + self._eye.like(twist)).addcmul(chord * chord, square, value=2)
        return pose.addcmul((angle - angle.sin()) / angle.pow(3), square @ twist)

    def log(self, pose: Tensor, share: Tensor) -> Tensor:
        """The logarithm. Where `share`, `(..., 1)`, is 0 instead of 1, it is `error` instead."""
        return self._log(pose, share)[0]

    def log_with_jacobian(self, pose: Tensor, share: Tensor) -> tuple[Tensor, Tensor]:
        """`log`, and d log(pose @ exp(δ)) / dδ at 0."""
        tangent, c, squared = self._log(pose, share)
        jacobian, shifts = self._log_jacobian(tangent, c, squared), self._shifts
        apart = torch.constant_pad_nd(pose[..., :shifts, :shifts], (0, self.dim - shifts))
        own, turning = jacobian.split_with_sizes((shifts, self.dim - shifts), -2)
        return tangent, torch.cat((apart.lerp(own, share.unsqueeze(-1)), turning), -2)

    def inverse(self, pose: Tensor) -> Tensor:
        """The inverse element: [Rᵀ 0; 0 1] [I −t; 0 1]."""
        back = self._eye.like(pose).addcmul(pose, self._translation.like(pose), value=-1)
        return (pose * self._rest.like(pose)).mT @ back

    @abstractmethod
    def error(self, pose: Tensor) -> Tensor:
        """How far `pose` is from the identity: its translation, then its rotation vector.

        Unlike the logarithm it keeps the two apart, so that information on position alone
        says nothing of rotation.
        """

    @abstractmethod
    def adjoint(self, pose: Tensor) -> Tensor:
        """The matrix A with `pose @ exp(δ) = exp(A δ) @ pose`."""

    @abstractmethod
    def from_xyz_xyzw(self, poses: Tensor) -> Tensor:
        """Elements from `(..., 7)` poses, dropping what the group lacks."""

    @abstractmethod
    def to_xyz_xyzw(self, pose: Tensor) -> Tensor:
        """`(..., 7)` poses, with `qw ≥ 0`."""

    def _log_jacobian(self, tangent: Tensor, c: Tensor, squared: Tensor) -> Tensor:
        """I + ad/2 + c ad², which is all of it unless the motion has a shift along its axis."""
        pairs = (c * tangent).unsqueeze(-1) * tangent.unsqueeze(-2)
        jacobian = self._ad_squared(pairs.flatten(-2)).add(self._ad(tangent), alpha=0.5)
        return jacobian + self._tangent_eye.like(jacobian)

    def _log(self, pose: Tensor, share: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The translation goes through I − K/2 + cK². Also returns c and θ²."""
        error = self.error(pose)
        c, squared = rotation.log_coefficient(error[..., self._shifts :])
        k = self._ad_of_turn(error * share)
        once = k @ error.unsqueeze(-1)
        tangent = error.add(once.squeeze(-1), alpha=-0.5).addcmul(c, (k @ once).squeeze(-1))
        return tangent, c, squared


def homogeneous(turn: Tensor, translation: Tensor | None = None) -> Tensor:
    """[R t; 0 1]."""
    pose = torch.constant_pad_nd(turn, (0, 1, 0, 1))
    pose[..., -1, -1] = 1.0
    if translation is not None:
        pose[..., :-1, -1] = translation
    return pose


def _generators(axes: tuple[int, ...], size: int) -> Floats:
    """(dim, size, size): those of SE(3) along `axes`, without z in the plane."""
    twists, kept = np.zeros((6, 4, 4)), [*range(size - 1), 3]
    twists[:3, :3, 3], twists[3:, :3, :3] = np.eye(3), rotation.GENERATORS
    return twists[np.ix_(axes, kept, kept)]
