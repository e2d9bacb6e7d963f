"""Where the second camera of a stereo pair is, in the frame that its messages name."""

import re
from collections.abc import Callable, Iterable

import numpy as np

from measync_ros.arrays import Floats
from measync_ros.errors import InputError
from measync_ros.lie.matrices import displacement
from measync_ros.sensors.common.fields import Message
from measync_ros.sensors.common.mounts import Mounts, frame_name
from measync_ros.settings.inputs import InputSettings

_SAME_PLACE = 0.15  # of the baseline: tf's may come from a drawing, and P's from a calibration
_ROUNDING = 1e-3  # in the entries of a rotation matrix


class Stereo:
    """By ROS's convention both cameras name the first one's frame, and P holds the baseline.

    Some drivers give the second a frame of its own and fill in P all the same.
    """

    def __init__(self, settings: InputSettings, mounts: Mounts, warn: Callable[[str], None]):
        self._settings, self._mounts, self._warn = settings, mounts, warn
        self._told: set[str] = set()

    def frame_T_camera(self, frame: str, info: Message, others: Iterable[Message]) -> Floats:
        """`others` are the `CameraInfo`s of all cameras, among which the first may be.

        The baseline joins the rectified cameras, so raw images need the R of both.
        """
        offset = _offset(info)
        if not offset.any() or self._has_own_frame(frame_name(frame), offset):
            return np.eye(4)
        pose = displacement([*offset, 0, 0, 0])
        if self._settings.tag_images_rectified:
            return pose
        name = frame_name(info.header.frame_id)
        firsts = (o for o in others if frame_name(o.header.frame_id) == name and not any(o.p[3::4]))
        first = next(map(_rectification, firsts), np.eye(4))
        return first.T @ pose @ _rectification(info)

    def _has_own_frame(self, frame: str, offset: Floats) -> bool:
        if self._settings.stereo_frame != "auto":
            return self._settings.stereo_frame == "own"
        places = np.array([pose[:3, 3] for pose in self._mounts.fixed_to(frame).values()])
        reach = _SAME_PLACE * np.linalg.norm(offset)
        first, second = (
            bool((np.linalg.norm(places - place, axis=1) < reach).any())
            for place in (-offset, offset)
        )
        if first != second:
            return first
        own = re.findall("left|right", frame.lower())[-1:] == ["right"]
        if own and frame not in self._told:
            self._told.add(frame)
            self._warn(
                f"by its name, {frame!r} is the right camera's own frame, so the baseline in its "
                "CameraInfo is not added. If it is the left camera's, set stereo_frame to shared"
            )
        return own


def _offset(info: Message) -> Floats:
    """P = K' [I | −c] puts the optical centre at c."""
    projection = np.array(info.p, np.float64).reshape(3, 4)
    if not projection[:2, 3].any():
        return np.zeros(3)
    if not (np.isfinite(projection).all() and (projection.diagonal() > 0).all()):
        raise InputError("the camera is not calibrated: no P in it")
    return np.r_[-projection[:2, 3] / projection.diagonal()[:2], 0]


def _rectification(info: Message) -> Floats:
    """rectified_T_raw. Many drivers leave R at zero."""
    pose, turn = np.eye(4), np.array(info.r, np.float64).reshape(3, 3)
    if turn.any():
        if not np.allclose(turn @ turn.T, np.eye(3), atol=_ROUNDING) or np.linalg.det(turn) < 0:
            raise InputError("the camera's R is not a rotation")
        pose[:3, :3] = turn
    return pose
