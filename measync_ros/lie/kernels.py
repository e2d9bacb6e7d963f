"""One homogeneous matrix at a time, for the graph searches, which cannot call torch."""

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.compiled import kernel


@kernel
def multiply(a: Floats, b: Floats, out: Floats) -> None:
    """out = a @ b."""
    for i in range(len(a)):
        for j in range(len(a)):
            total = 0.0
            for k in range(len(a)):
                total += a[i, k] * b[k, j]
            out[i, j] = total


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
    """Fill `out` as `Group.adjoint` would. The shapes tell the group."""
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
def error(pose: Floats, complete: bool, out: Floats) -> None:
    """Fill `out` with `Group.error`, straightened if `complete`. At 180° the axis is arbitrary."""
    n, dim = len(pose) - 1, len(out)
    for i in range(n):
        out[i] = pose[i, n]
    if n == 2:
        out[2] = np.arctan2(pose[1, 0], pose[0, 0])
        if complete and abs(out[2]) > 1e-100:
            half = 0.5 * out[2]
            a = half / np.tan(half)
            out[0], out[1] = a * out[0] + half * out[1], a * out[1] - half * out[0]
        return
    x, y, z = pose[2, 1] - pose[1, 2], pose[0, 2] - pose[2, 0], pose[1, 0] - pose[0, 1] + 1e-150
    sine = np.sqrt(x * x + y * y + z * z)
    angle = np.arctan2(sine, pose[0, 0] + pose[1, 1] + pose[2, 2] - 1.0)
    axis = x / sine, y / sine, z / sine
    along = axis[0] * pose[0, 3] + axis[1] * pose[1, 3] + axis[2] * pose[2, 3]
    for i in range(3):
        out[dim - 3 + i] = angle * axis[i]
        if complete and dim == 6 and angle > 1e-100:
            p, q, half = (i + 1) % 3, (i + 2) % 3, 0.5 * angle
            out[i] += (1 - half / np.tan(half)) * (along * axis[i] - pose[i, 3])
            out[i] -= half * (axis[p] * pose[q, 3] - axis[q] * pose[p, 3])
