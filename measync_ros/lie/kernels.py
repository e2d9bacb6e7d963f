"""`Group` for one matrix at a time: in graph searches, and in batches too small for torch.

The shapes tell the group.
"""

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.compiled import kernel

Vector = tuple[float, float, float]

_TINY_ANGLE, _FLAT_ANGLE = 1e-5, 3e-3  # rad: as in `Group.exp` and `rotation.log_coefficient`


@kernel
def multiply(a: Floats, b: Floats, out: Floats) -> None:
    """out = a @ b, for square matrices."""
    for i in range(len(a)):
        for j in range(len(a)):
            total = 0.0
            for k in range(len(a)):
                total += a[i, k] * b[k, j]
            out[i, j] = total


@kernel
def between(a: Floats, b: Floats, out: Floats) -> None:
    """out = a⁻¹ @ b."""
    n = len(a) - 1
    for j in range(n + 1):
        for i in range(n):
            total = 0.0
            for k in range(n):
                total += a[k, i] * (b[k, j] - a[k, n] * b[n, j])
            out[i, j] = total
        out[n, j] = b[n, j]


@kernel
def relative(a: Floats, b: Floats) -> Floats:
    """a⁻¹ @ b, for two stacks of poses."""
    out = np.empty_like(a)
    for k in range(len(a)):
        between(a[k], b[k], out[k])
    return out


@kernel
def product(a: Floats, b: Floats) -> Floats:
    """a @ b."""
    out = np.empty_like(a)
    multiply(a, b, out)
    return out


@kernel
def inverse(pose: Floats) -> Floats:
    """The inverse motion."""
    out, n = pose.copy(), len(pose) - 1
    for i in range(n):
        out[i, n] = 0.0
        for j in range(n):
            out[i, j] = pose[j, i]
            out[i, n] -= pose[j, i] * pose[j, n]
    return out


@kernel
def orthonormalise(pose: Floats) -> None:
    """Gram-Schmidt: transposes stand in for inverses, so rounding would otherwise compound."""
    n = len(pose) - 1
    for i in range(n):
        for j in range(i + 1):
            dot = 0.0
            for k in range(n):
                dot += pose[i, k] * pose[j, k]
            for k in range(n):
                pose[i, k] = pose[i, k] / np.sqrt(dot) if i == j else pose[i, k] - dot * pose[j, k]


@kernel
def adjoint(pose: Floats, out: Floats) -> None:
    """Fill `out` as `Group.adjoint` would."""
    n, dim = len(pose) - 1, len(out)
    out[:] = 0.0
    for i in range(n):
        for j in range(n):
            out[i, j] = pose[i, j]
            if dim == 6:
                p, q = (i + 1) % 3, (i + 2) % 3
                out[3 + i, 3 + j] = pose[i, j]
                out[i, 3 + j] = pose[p, 3] * pose[q, j] - pose[q, 3] * pose[p, j]
    if n == 2:
        out[0, 2], out[1, 2], out[2, 2] = pose[1, 2], -pose[0, 2], 1.0


@kernel
def exp(tangent: Floats, out: Floats) -> None:
    """Fill `out` as `Group.exp` would."""
    n, w, v = len(out) - 1, _turn(tangent, len(out)), _shift(tangent, len(out))
    angle = max(np.sqrt(_dot(w, w)), _TINY_ANGLE)
    a, b = np.sin(angle) / angle, 2 * (np.sin(0.5 * angle) / angle) ** 2
    once = _cross(w, v)
    twice = _cross(w, once)
    for i in range(n):
        for j in range(n):
            out[i, j] = (i == j) + a * _hat(w, i, j) + b * _hat_squared(w, i, j)
        out[i, n], out[n, i] = v[i] + b * once[i] + (1 - a) / angle**2 * twice[i], 0.0
    out[n, n] = 1.0


@kernel
def error(pose: Floats, complete: bool, out: Floats) -> None:
    """Fill `out` with `Group.log` if `complete`, else with `Group.error`."""
    n = len(pose) - 1
    w = _rotation_vector(pose) if n == 3 else (0.0, 0.0, np.arctan2(pose[1, 0], pose[0, 0]))
    v = pose[0, n], pose[1, n], pose[2, n] * (n == 3)
    once, c = _cross(w, v), _log_coefficient(w)[0]
    twice = _cross(w, once)
    for i in range(n):
        out[i] = v[i] + complete * (c * twice[i] - 0.5 * once[i])
    for i in range(1, 4 if n == 3 else 2):
        out[-i] = w[3 - i]


@kernel
def log_jacobian(pose: Floats, tangent: Floats, complete: bool, out: Floats) -> None:
    """Fill `out` with the Jacobian of `Group.log_with_jacobian`, given the `error` of `pose`."""
    n, dim = len(pose) - 1, len(out)
    w, v = _turn(tangent, len(pose)), _shift(tangent, len(pose))
    c, squared = _log_coefficient(w)
    screw = (0.25 + c * (squared * c - 3)) / squared * _dot(v, w)
    first = 0 if n == 3 else 2  # the first axis of rotation
    shifts = dim - 3 + first
    out[:] = 0.0
    for i in range(3):
        for j in range(3):
            own = (i == j) + 0.5 * _hat(w, i, j) + c * _hat_squared(w, i, j)
            if min(i, j) >= first:
                out[dim - 3 + i, dim - 3 + j] = own
            if max(i, j) < shifts:
                out[i, j] = own if complete else pose[i, j]
            if complete and i < shifts and j >= first:
                mixed = v[i] * w[j] + w[i] * v[j] - 2 * _dot(v, w) * (i == j)
                out[i, dim - 3 + j] = (
                    0.5 * _hat(v, i, j) + c * mixed + screw * _hat_squared(w, i, j)
                )


@kernel
def from_xyz_xyzw(poses: Floats, size: int, dim: int) -> Floats:
    """As `Group.from_xyz_xyzw`, for a stack."""
    out, n = np.zeros((len(poses), size, size)), size - 1
    for k in range(len(poses)):
        q, w = (poses[k, 3], poses[k, 4], poses[k, 5]), poses[k, 6]
        if n == 2:
            half = 0.5 * np.arctan2(w * q[2] + q[0] * q[1], 0.5 - q[1] * q[1] - q[2] * q[2])
            q, w = (0.0, 0.0, np.sin(half)), np.cos(half)
        for i in range(n):
            for j in range(n):
                out[k, i, j] = (i == j) + 2 * (w * _hat(q, i, j) + _hat_squared(q, i, j))
            out[k, i, n] = poses[k, i] * (n == 2 or dim == 6)
        out[k, n, n] = 1.0
    return out


@kernel
def _rotation_vector(pose: Floats) -> Vector:
    """From the best-conditioned row of 4qqᵀ, which stays accurate at 180°."""
    trace, k = pose[0, 0] + pose[1, 1] + pose[2, 2], 0
    for i in range(3):
        k = i if pose[i, i] > pose[k, k] else k
    q = pose[2, 1] - pose[1, 2], pose[0, 2] - pose[2, 0], pose[1, 0] - pose[0, 1]
    w = 1 + trace
    if pose[k, k] > trace:
        w, rest = q[k], 1 - trace
        q = (
            pose[k, 0] + pose[0, k] + rest * (k == 0),
            pose[k, 1] + pose[1, k] + rest * (k == 1),
            pose[k, 2] + pose[2, k] + rest * (k == 2),
        )
    sine = max(np.sqrt(_dot(q, q)), 1e-15)
    scale = 2 * np.copysign(np.arctan2(sine, abs(w)), w) / sine
    return scale * q[0], scale * q[1], scale * q[2]


@kernel
def _log_coefficient(w: Vector) -> tuple[float, float]:
    squared = max(_dot(w, w), _FLAT_ANGLE**2)
    half = 0.5 * np.sqrt(squared)
    return (1 - half / np.tan(half)) / squared, squared


@kernel
def _turn(tangent: Floats, size: int) -> Vector:
    return tangent[-3] * (size == 4), tangent[-2] * (size == 4), tangent[-1]


@kernel
def _shift(tangent: Floats, size: int) -> Vector:
    moves = size == 3 or len(tangent) == 6
    return tangent[0] * moves, tangent[1] * moves, tangent[2] * (len(tangent) == 6)


@kernel
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel
def _hat(w: Vector, i: int, j: int) -> float:
    return 0.0 if i == j else w[3 - i - j] * (1.0 if (i - j + 3) % 3 == 1 else -1.0)


@kernel
def _hat_squared(w: Vector, i: int, j: int) -> float:
    return w[i] * w[j] - _dot(w, w) * (i == j)
