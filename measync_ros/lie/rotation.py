"""3×3 rotation matrices, shared by SO(3) and SE(3). Safe for gradients at zero angle."""

import math
from functools import lru_cache

import torch
from torch import Tensor

# rad². Below this, a closed form cancels and the first term of its series is exact to rounding.
_TINY_SQUARED_ANGLE = 1e-10


def hat(vector: Tensor) -> Tensor:
    """The matrix of the cross product with `vector`."""
    x, y, z = vector.unbind(-1)
    zero = torch.zeros_like(x)
    return torch.stack((zero, -z, y, z, zero, -x, -y, x, zero), -1).unflatten(-1, (3, 3))


def exp_and_jacobian(vector: Tensor) -> tuple[Tensor, Tensor]:
    """Rodrigues' rotation I + aK + bK², and its left Jacobian I + bK + cK²."""
    squared = _squared_angle(vector)
    angle = squared.sqrt()
    a = angle.sin() / angle
    b = 0.5 * torch.sinc(angle / (2 * math.pi)).square()
    c = (1 - a) / squared
    k = hat(vector)
    k2 = k @ k
    eye = torch.eye(3, dtype=vector.dtype, device=vector.device)
    return eye + a * k + b * k2, eye + b * k + c * k2


def log(rotation: Tensor) -> Tensor:
    """The rotation vector, by way of the quaternion, which stays accurate at 180°."""
    xyzw = to_xyzw(rotation)
    sine = xyzw[..., :3].square().sum(-1, keepdim=True).clamp_min(1e-30).sqrt()
    return xyzw[..., :3] * (2 * torch.atan2(sine, xyzw[..., 3:]) / sine)


def log_jacobian(vector: Tensor) -> Tensor:
    """The inverse right Jacobian, I + K/2 + (1 − (θ/2) cot(θ/2)) K²/θ²."""
    squared = _squared_angle(vector)
    half = 0.5 * squared.sqrt()
    k = hat(vector)
    eye = torch.eye(3, dtype=vector.dtype, device=vector.device)
    return eye + 0.5 * k + (1 - half / half.tan()) / squared * (k @ k)


def unwind(vector: Tensor, shift: Tensor) -> tuple[Tensor, Tensor]:
    """The inverse left Jacobian V⁻¹ = I − K/2 + cK², and d(V⁻¹ shift)/d vector."""
    squared = _squared_angle(vector).clamp_min(1e-5)  # c is flat below, where its slope cancels
    half = 0.5 * squared.sqrt()
    c = (1 - half / half.tan()) / squared
    slope = (0.25 - 3 * c + squared * c * c) / (2 * squared)  # dc/d(θ²)
    k, t = hat(vector), hat(shift)
    k2, kt = k @ k, k @ t
    eye = torch.eye(3, dtype=vector.dtype, device=vector.device)
    growth = 2 * slope * (k2 @ shift[..., None]) * vector[..., None, :]
    return eye - 0.5 * k + c * k2, 0.5 * t + c * (kt.mT - 2 * kt) + growth


def from_xyzw(xyzw: Tensor) -> Tensor:
    """The matrix of a unit quaternion."""
    k = hat(xyzw[..., :3])
    eye = torch.eye(3, dtype=xyzw.dtype, device=xyzw.device)
    return eye + 2 * (xyzw[..., 3, None, None] * k + k @ k)


def to_xyzw(rotation: Tensor) -> Tensor:
    """The unit quaternion with w ≥ 0: the best-conditioned row of 4qqᵀ, which is affine in R."""
    mix = torch.tensor(_outer_product_terms(), dtype=rotation.dtype, device=rotation.device)
    eye = torch.eye(4, dtype=rotation.dtype, device=rotation.device)
    outer = (rotation.flatten(-2) @ mix).unflatten(-1, (4, 4)) + eye
    best = outer.diagonal(dim1=-2, dim2=-1).argmax(-1)
    row = outer.take_along_dim(best[..., None, None], -2).squeeze(-2)
    length = torch.linalg.vector_norm(row, dim=-1, keepdim=True)
    return row / length.copysign(row[..., 3:].detach())


def _squared_angle(vector: Tensor) -> Tensor:
    return vector.square().sum(-1).clamp_min(_TINY_SQUARED_ANGLE)[..., None, None]


@lru_cache
def _outer_product_terms() -> list[list[float]]:
    """(9, 16): what each entry of R adds to 4qqᵀ − I = [R + Rᵀ − tr(R) I, v; vᵀ, tr R]."""
    terms = [[0.0] * 16 for _ in range(9)]
    for i in range(3):
        for j in range(3):
            term = terms[3 * i + j]
            if i == j:
                term[::5] = [1.0 if k in (i, 3) else -1.0 for k in range(4)]
            else:
                k = 3 - i - j
                term[4 * i + j] = term[4 * j + i] = 1.0
                term[4 * k + 3] = term[12 + k] = 1.0 if (i - j) % 3 == 1 else -1.0
    return terms
