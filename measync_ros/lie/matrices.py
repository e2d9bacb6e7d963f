"""Rigid motions as numpy 4×4 matrices, batched over leading axes. `a @ b` composes them."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from measync_ros.arrays import Floats


def matrix_of(pose: ArrayLike) -> Floats:
    """From `x y z qx qy qz qw`."""
    pose = np.asarray(pose, np.float64)
    return _homogeneous(Rotation.from_quat(pose[..., 3:].reshape(-1, 4)), pose[..., :3])


def pose_of(matrix: Floats) -> Floats:
    """To `x y z qx qy qz qw`."""
    xyzw = _rotation(matrix).as_quat().reshape(*matrix.shape[:-2], 4)
    return np.concatenate((matrix[..., :3, 3], xyzw), -1)


def displacement(vector: ArrayLike) -> Floats:
    """From a translation followed by a rotation vector."""
    vector = np.asarray(vector, np.float64)
    return _homogeneous(Rotation.from_rotvec(vector[..., 3:].reshape(-1, 3)), vector[..., :3])


def vector_of(matrix: Floats) -> Floats:
    """To a translation followed by a rotation vector."""
    turn = _rotation(matrix).as_rotvec().reshape(*matrix.shape[:-2], 3)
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


def _rotation(matrix: Floats) -> Rotation:
    return Rotation.from_matrix(matrix[..., :3, :3].reshape(-1, 3, 3))


def _homogeneous(turn: Rotation, translation: Floats) -> Floats:
    matrix = np.zeros((*translation.shape[:-1], 4, 4))
    matrix[..., :3, :3] = turn.as_matrix().reshape(*translation.shape[:-1], 3, 3)
    matrix[..., :3, 3] = translation
    matrix[..., 3, 3] = 1.0
    return matrix
