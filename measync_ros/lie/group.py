"""The interface that the three groups share."""

from abc import ABC, abstractmethod

import torch
from torch import Tensor


class Group(ABC):
    """A group of rigid motions.

    Elements are homogeneous matrices `(..., size, size)`, so that `a @ b` composes them.
    Tangent vectors `(..., dim)` put translation first and act on the right: `x @ exp(δ)`.
    """

    size: int
    dim: int
    axes: tuple[int, ...]  # the tangent's coordinates among SE(3)'s six

    @abstractmethod
    def exp(self, tangent: Tensor) -> Tensor:
        """The exponential map."""

    @abstractmethod
    def error(self, pose: Tensor) -> Tensor:
        """How far `pose` is from the identity: its translation, then its rotation vector.

        Unlike the logarithm it keeps the two apart, so that information on position alone
        says nothing of rotation.
        """

    @abstractmethod
    def error_jacobian(self, pose: Tensor, error: Tensor) -> Tensor:
        """d error(pose @ exp(δ)) / dδ at 0, given `error(pose)`."""

    @abstractmethod
    def straighten(self, error: Tensor, share: Tensor) -> tuple[Tensor, Tensor]:
        """The logarithm of the pose with that `error`, and its derivative by `error`.

        Where `share`, `(..., 1)`, is 0 instead of 1, the error is left as it is.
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

    def inverse(self, pose: Tensor) -> Tensor:
        """The inverse element."""
        inverse = pose.clone()
        rotation = pose[..., :-1, :-1]
        inverse[..., :-1, :-1] = rotation.mT
        inverse[..., :-1, -1] = -(rotation * pose[..., :-1, -1:]).sum(-2)
        return inverse


def homogeneous(rotation: Tensor, translation: Tensor | None = None) -> Tensor:
    """[R t; 0 1]."""
    pose = torch.nn.functional.pad(rotation, (0, 1, 0, 1))
    pose[..., -1, -1] = 1.0
    if translation is not None:
        pose[..., :-1, -1] = translation
    return pose
