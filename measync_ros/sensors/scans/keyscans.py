"""The scans that stay: one for each keyframe at which the robot had moved."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from measync_ros.arrays import Floats
from measync_ros.errors import InputError
from measync_ros.graph.checks import MAX_COORDINATE
from measync_ros.sensors.common.attachments import Attachment
from measync_ros.sensors.scans.surfaces import SPACING, surface_of, thinned

MAX_RANGE = 60.0  # m; returns from farther off are dropped
KIND = "scan"

_UNIT = 0.002  # m: points are kept as 16-bit multiples of this
_HEAD = struct.Struct("<QQ3d")  # frame, run, pose
_COUNT = struct.Struct("<I")


@dataclass(frozen=True)
class Fan:
    """The returns of one sweep of one lidar, in the robot's coordinates and the beams' order."""

    origin: Floats  # (2,)
    points: Floats  # (returns, 2)


def surface_from(fans: Sequence[Fan]) -> Floats:
    """What the fans hit, evenly spaced."""
    return thinned(np.concatenate([surface_of(fan.points, fan.origin) for fan in fans]), SPACING)


@dataclass(frozen=True, eq=False)
class Keyscan:
    """What the lidars saw from a keyframe."""

    frame: int
    run: int  # the first keyframe of the stretch that was tracked without a break
    pose: Floats  # run_T_body as tracked, `x y θ`; it holds only against scans nearby
    packed: tuple[NDArray[Any], ...]  # for each fan: its origin, then its points

    @staticmethod
    def of(frame: int, run: int, pose: Floats, fans: Sequence[Fan]) -> "Keyscan":
        rows = (np.vstack((fan.origin, fan.points)) / _UNIT for fan in fans)
        packed = tuple(r.round().clip(-(2**15), 2**15 - 1).astype("<i2") for r in rows)
        return Keyscan(frame, run, pose, packed)

    def fans(self) -> list[Fan]:
        return [Fan(rows[0] * _UNIT, rows[1:] * _UNIT) for rows in self.packed]

    def attachment(self) -> Attachment:
        """As it is saved."""
        fans = (_COUNT.pack(len(rows)) + rows.tobytes() for rows in self.packed)
        return Attachment(KIND, _HEAD.pack(self.frame, self.run, *self.pose) + b"".join(fans))


def keyscans_in(attachments: Sequence[Attachment]) -> list[Keyscan]:
    """Those of a saved map."""
    try:
        return [_decoded(attachment.data) for attachment in attachments if attachment.kind == KIND]
    except (struct.error, ValueError) as error:
        raise InputError(f"a saved scan is damaged: {error}") from None


def _decoded(data: bytes) -> Keyscan:
    frame, run, *pose = _HEAD.unpack_from(data)
    packed, start = [], _HEAD.size
    while start < len(data):
        (count,) = _COUNT.unpack_from(data, start)
        packed.append(np.frombuffer(data, "<i2", 2 * count, start + _COUNT.size).reshape(-1, 2))
        start += _COUNT.size + packed[-1].nbytes
    if not (packed and all(map(len, packed)) and (np.abs(pose) <= MAX_COORDINATE).all()):
        raise ValueError("it has no lidar or no sound pose")
    return Keyscan(frame, run, np.array(pose), tuple(packed))
