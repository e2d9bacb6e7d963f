"""Rigid motions as numpy 4×4 matrices, batched over leading axes. `a @ b` composes them."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from measync_ros.arrays import Floats

_SHAPES = {"quat": (4,), "rotvec": (3,), "matrix": (3, 3)}  # of scipy's forms of a rotation


def matrix_of(pose: ArrayLike) -> Floats:
    """From `x y z qx qy qz qw`."""
    pose = np.asarray(pose, np.float64)
    return _homogeneous(_converted(pose[..., 3:], "quat", "matrix"), pose[..., :3])


def pose_of(matrix: Floats) -> Floats:
    """To `x y z qx qy qz qw`."""
    xyzw = _converted(matrix[..., :3, :3], "matrix", "quat")
    return np.concatenate((matrix[..., :3, 3], xyzw), -1)


def displacement(vector: ArrayLike) -> Floats:
    """From a translation followed by a rotation vector."""
    vector = np.asarray(vector, np.float64)
    return _homogeneous(_converted(vector[..., 3:], "rotvec", "matrix"), vector[..., :3])


def vector_of(matrix: Floats) -> Floats:
    """To a translation followed by a rotation vector."""
    turn = _converted(matrix[..., :3, :3], "matrix", "rotvec")
    return np.concatenate((matrix[..., :3, 3], turn), -1)


def inverse(matrix: Floats) -> Floats:
    """b_T_a from a_T_b."""
    result = matrix.copy()
    result[..., :3, :3] = matrix[..., :3, :3].swapaxes(-1, -2)
    result[..., :3, 3:] = -result[..., :3, :3] @ matrix[..., :3, 3:]
    return result


def inverted(pose: Sequence[float]) -> tuple[float, ...]:
    """b_T_a from an unchecked a_T_b, as xyz and xyzw. NaN and a zero quaternion carry over."""
    x, y, z, i, j, k, w = pose
    scale = 2 / ((i * i + j * j + k * k + w * w) or 1.0)
    a, b, c = j * z - k * y - w * x, k * x - i * z - w * y, i * y - j * x - w * z
    turned = j * c - k * b, k * a - i * c, i * b - j * a
    return -x - scale * turned[0], -y - scale * turned[1], -z - scale * turned[2], -i, -j, -k, w


def hat(vector: Floats) -> Floats:
    """The matrix of the cross product with `vector`."""
    return np.asarray(np.cross(np.eye(3), vector[..., None, :]))


def adjoint(a_T_b: Floats) -> Floats:
    """The 6×6 matrix that takes a small displacement from b's axes to a's."""
    turn = a_T_b[..., :3, :3]
    result = np.zeros((*a_T_b.shape[:-2], 6, 6))
    result[..., :3, :3] = result[..., 3:, 3:] = turn
    result[..., :3, 3:] = hat(a_T_b[..., :3, 3]) @ turn
    return result


def carried(covariance: Floats, a_T_b: Floats) -> Floats:
    """The covariance of frame b in its own axes, given that of a, to which it is fixed."""
    lever = adjoint(inverse(a_T_b))
    return lever @ covariance @ lever.swapaxes(-1, -2)


def _converted(turns: Floats, source: str, target: str) -> Floats:
    """An older scipy takes only one leading axis, and neither an empty nor a read-only array."""
    shape = (*turns.shape[: -len(_SHAPES[source])], *_SHAPES[target])
    if not turns.size:
        return np.zeros(shape)
    rotations = getattr(Rotation, f"from_{source}")(turns.reshape(-1, *_SHAPES[source]).copy())
    return getattr(rotations, f"as_{target}")().reshape(shape)


def _homogeneous(turn: Floats, translation: Floats) -> Floats:
    matrix = np.zeros((*translation.shape[:-1], 4, 4))
    matrix[..., :3, :3] = turn
    matrix[..., :3, 3] = translation
    matrix[..., 3, 3] = 1.0
    return matrix
