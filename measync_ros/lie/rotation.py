"""3×3 rotation matrices, shared by SO(3) and SE(3). Safe for gradients at zero angle."""

import numpy as np
import torch
from torch import Tensor

from measync_ros.arrays import Floats
from measync_ros.lie.constant import Basis, Constant

GENERATORS = np.cross(np.eye(3)[None], np.eye(3)[:, None])  # (3, 3, 3): of turns about each axis
hat = Basis(GENERATORS)
"""The matrix of the cross product with a vector."""

_TINY_ANGLE = 3e-3  # rad. The coefficient of K² is flat below, where its slope cancels.


def _outer_product_terms() -> Floats:
    """(9, 4, 4): what each entry of R adds to 4qqᵀ − I = [R + Rᵀ − tr(R) I, v; vᵀ, tr R]."""
    entries, terms = np.eye(9).reshape(9, 3, 3), np.zeros((9, 4, 4))
    terms[:, 3, 3] = traces = entries.trace(axis1=1, axis2=2)
    terms[:, :3, :3] = entries + entries.swapaxes(1, 2) - traces[:, None, None] * np.eye(3)
    terms[:, :3, 3] = terms[:, 3, :3] = GENERATORS.reshape(3, 9).T
    return terms


_outer_product = Basis(_outer_product_terms())
_EYE3, _EYE4 = Constant(np.eye(3)), Constant(np.eye(4))


def log(rotation: Tensor) -> Tensor:
    """The rotation vector, by way of the quaternion, which stays accurate at 180°."""
    xyz, w = _scaled_xyzw(rotation).split_with_sizes((3, 1), -1)
    sine = torch.linalg.vector_norm(xyz, dim=-1, keepdim=True).clamp_min(1e-15)
    half = torch.atan2(sine, w.abs()).copysign(w.detach())
    return xyz * ((half + half) / sine)


def log_coefficient(vector: Tensor) -> tuple[Tensor, Tensor]:
    """c = (1 − (θ/2) cot(θ/2))/θ², and θ². Both are `(..., 1)`."""
    angle = torch.linalg.vector_norm(vector, dim=-1, keepdim=True).clamp_min(_TINY_ANGLE)
    half, squared = 0.5 * angle, angle * angle
    tangent = half.tan()
    return (tangent - half) / (tangent * squared), squared


def log_jacobian(vector: Tensor) -> Tensor:
    """The inverse right Jacobian, I + K/2 + cK²."""
    k = hat(vector)
    return _EYE3.like(k) + 0.5 * k + log_coefficient(vector)[0][..., None] * (k @ k)


def from_xyzw(xyzw: Tensor) -> Tensor:
    """The matrix of a unit quaternion."""
    k = hat(xyzw[..., :3])
    return _EYE3.like(k).add((k @ k).addcmul(xyzw[..., 3:, None], k), alpha=2)


def to_xyzw(rotation: Tensor) -> Tensor:
    """The unit quaternion with w ≥ 0."""
    row = _scaled_xyzw(rotation)
    length = torch.linalg.vector_norm(row, dim=-1, keepdim=True)
    return row / length.copysign(row[..., 3:].detach())


def _scaled_xyzw(rotation: Tensor) -> Tensor:
    """A multiple of the quaternion: the best-conditioned row of 4qqᵀ, which is affine in R."""
    outer = _outer_product(rotation.flatten(-2)) + _EYE4.like(rotation)
    best = outer.diagonal(0, -2, -1).max(-1, keepdim=True).indices
    return outer.gather(-2, best.unsqueeze(-1).expand(*best.shape, 4)).squeeze(-2)
