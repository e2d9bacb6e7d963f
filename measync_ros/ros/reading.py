"""A `RelativePoseMeasure` read straight from CDR, in a tenth of the time that rclpy takes."""

import struct

import numpy as np

from measync_ros.graph.checks import MAX_HYPOTHESES
from measync_ros.sensors.common.drafts import Candidate, Draft
from measync_ros.sensors.common.fields import SECOND
from measync_ros.sensors.common.topics import MEASURES

_START = struct.Struct("<2s2xiII")  # the encoding, the stamp, and the length of frame_id
_LITTLE_ENDIAN = b"\x00\x01"
_PREAMBLE = 4  # bytes, from whose end values are aligned
_HYPOTHESIS = struct.Struct("<QQ8d")  # the frames, the weight and the pose; then the covariance
_SIZE = _HYPOTHESIS.size + 36 * 8


def read_measure(data: bytes) -> Draft | None:
    """None for a message that is damaged or unusual, which is left to rclpy."""
    if len(data) < _START.size:
        return None
    encoding, seconds, nanoseconds, length = _START.unpack_from(data)
    kind_at = _START.size + length
    count_at = _aligned(kind_at + 1, 4)
    first = _aligned(count_at + 4, 8)
    count = int.from_bytes(data[count_at : count_at + 4], "little")
    whole = 0 < count <= MAX_HYPOTHESES and len(data) == first + count * _SIZE
    if encoding != _LITTLE_ENDIAN or not whole:
        return None
    if not (data[_START.size : kind_at].isascii() and length and data[kind_at - 1] == 0):
        return None
    candidates = []
    for at in range(first, len(data), _SIZE):
        start, end, weight, *pose = _HYPOTHESIS.unpack_from(data, at)
        covariance = np.frombuffer(data, "<f8", 36, at + _HYPOTHESIS.size)
        candidates.append(Candidate(start, end, pose, covariance, weight))
    return Draft(MEASURES, seconds * SECOND + nanoseconds, data[kind_at], candidates)


def _aligned(place: int, size: int) -> int:
    return place + (_PREAMBLE - place) % size
