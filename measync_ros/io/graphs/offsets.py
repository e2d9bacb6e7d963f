"""Restating g2o's measurements at a sensor as measurements at the frame that carries it."""

import numpy as np
from transforms3d.quaternions import qconjugate, qmult, quat2mat

from measync_ros.arrays import Floats
from measync_ros.io.graphs.fields import LineError
from measync_ros.io.graphs.layouts import G2O_3D, POINT_3D, Layout

_IDENTITY = [0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0]


@np.errstate(all="ignore")  # what is not finite is refused later, with its cause
def prior_on_frame(values: list[float], frame_T_sensor: list[float]) -> list[float]:
    """From the numbers of a prior on world_T_sensor to those of one on world_T_frame."""
    if frame_T_sensor == _IDENTITY or not np.isfinite(values).all():
        return values
    lever, mount = np.array(frame_T_sensor[:3]), _wxyz(frame_T_sensor)
    information = G2O_3D.to_information(np.array([values[7:]]))[0]
    if lever.any() and information[:3].any() and np.linalg.matrix_rank(information[3:, 3:]) < 3:
        raise LineError(
            "a prior without a full orientation cannot be moved from its sensor offset to the "
            "frame; add the sensor as a frame of its own, joined by an edge"
        )
    wxyz = np.array(qmult(_wxyz(values), qconjugate(mount)))
    position = values[:3] - quat2mat(wxyz) @ lever
    jacobian = np.kron(np.eye(2), quat2mat(mount).T)  # the sensor's error by the frame's
    jacobian[:3, 3:] = jacobian[:3, :3] @ np.cross(lever, np.eye(3))
    entries = _entries(G2O_3D, jacobian.T @ information @ jacobian)
    return [*position, *wxyz[1:], wxyz[0], *entries]


@np.errstate(all="ignore")
def point_from_frame(values: list[float], frame_T_sensor: list[float]) -> list[float]:
    """From the numbers of a point seen by the sensor to those of one seen by the frame."""
    turn = np.kron(np.eye(2), quat2mat(_wxyz(frame_T_sensor)))
    information = POINT_3D.to_information(np.array([values[3:]]))[0]
    point = turn[:3, :3] @ values[:3] + frame_T_sensor[:3]
    return [*point, *_entries(POINT_3D, turn @ information @ turn.T)]


def _wxyz(pose: list[float]) -> Floats:
    return np.roll(pose[3:7], 1)


def _entries(layout: Layout, information: Floats) -> Floats:
    entries: Floats = layout.from_information(information[None])[0]
    return entries
