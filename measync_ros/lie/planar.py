"""Planar motions as numpy rows `x y θ`, batched over leading axes."""

import numpy as np

from measync_ros.arrays import Floats

AXES = [0, 1, 5]
"""Where x, y and θ stand among the six coordinates of a spatial error."""


def compose(a_T_b: Floats, b_T_c: Floats) -> Floats:
    """a_T_c."""
    (x, y, angle), (u, v, turn) = a_T_b.T, b_T_c.T
    c, s = np.cos(angle), np.sin(angle)
    return np.array([x + c * u - s * v, y + s * u + c * v, wrapped(angle + turn)]).T


def between(a_T_b: Floats, a_T_c: Floats) -> Floats:
    """b_T_c."""
    (x, y, angle), (u, v, turn) = a_T_b.T, a_T_c.T
    c, s, u, v = np.cos(angle), np.sin(angle), u - x, v - y
    return np.array([c * u + s * v, c * v - s * u, wrapped(turn - angle)]).T


def wrapped(angle: Floats) -> Floats:
    """Into [−π, π)."""
    return (angle + np.pi) % (2 * np.pi) - np.pi


def moved(a_T_b: Floats, points: Floats) -> Floats:
    """`(n, 2)` points of b in a's coordinates, by one pose or by one for each."""
    (x, y, angle), (u, v) = a_T_b.T, points.T
    c, s = np.cos(angle), np.sin(angle)
    return np.stack((x + c * u - s * v, y + s * u + c * v), -1)


def turned(covariance: Floats, angle: float) -> Floats:
    """A 3×3 covariance or information in a's axes, from b's and the angle of a_T_b."""
    c, s = np.cos(angle), np.sin(angle)
    rotation = np.array([[c, -s, 0], [s, c, 0], [0, 0, 1]])
    return rotation @ covariance @ rotation.T


def flattened(pose: Floats) -> Floats:
    """From `x y z qx qy qz qw`, as seen from above."""
    x, y, _, qx, qy, qz, qw = pose.T
    return np.array([x, y, np.arctan2(2 * (qw * qz + qx * qy), 1 - 2 * (qy * qy + qz * qz))]).T


def lifted(pose: Floats) -> Floats:
    """To `x y z qx qy qz qw`."""
    x, y, angle = pose.T
    zero = np.zeros_like(x)
    return np.array([x, y, zero, zero, zero, np.sin(angle / 2), np.cos(angle / 2)]).T
