"""Large messages, written straight from arrays as little-endian CDR.

rclpy takes these bytes in place of a message object, which costs it about 10 µs a pose.
Every value lies at a multiple of its own size, counted from the end of a 4-byte preamble.
"""

import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray
from typing_extensions import Self

from measync_ros.arrays import Floats, Ints, spans
from measync_ros.estimates import Clouds, Verdicts
from measync_ros.graph.table import EdgeTable, offsets_of
from measync_ros.sensors.scans.grid import Occupancy

_PREAMBLE = b"\x00\x01\x00\x00"
_NS_PER_S = 10**9


class Writer:
    """Appends a message's fields in the order of its definition."""

    def __init__(self) -> None:
        self.body = bytearray()

    def put(self, code: str, *values: float) -> Self:
        """Scalars of one `struct` type."""
        self.body += bytes(-len(self.body) % struct.calcsize(code))
        self.body += struct.pack(f"<{len(values)}{code}", *values)
        return self

    def text(self, value: str) -> Self:
        encoded = value.encode() + b"\0"
        self.put("I", len(encoded)).body += encoded
        return self

    def header(self, stamp: int, frame_id: str) -> Self:
        return self.put("I", *divmod(stamp, _NS_PER_S)).text(frame_id)

    def words(self, values: NDArray[Any]) -> Self:
        """An array of 8-byte values, without its length."""
        if values.size:
            self.put("d").body += values.tobytes()
        return self

    def finished(self) -> bytes:
        return _PREAMBLE + self.body


def cloud_array(clouds: Clouds, stamps: Ints, now: int, frame_id: str) -> bytes:
    """A measync_msgs/ParticleCloudArray."""
    counts = np.diff(clouds.offsets)
    # After the stamp come the frame_id and the number of poses, which need not start a word.
    named = Writer().text(frame_id).put("I")
    names = _repeated(Writer().text(frame_id).put("I", 0), len(clouds))
    names.view(np.uint32)[:, len(named.body) // 4] = counts
    records = _interleaved(
        (1, clouds.frames),
        (1, clouds.anchors),
        (1, _times(stamps)),
        (names.shape[1], names),
        (7 * counts, clouds.poses),
        (1, counts),
        (counts, clouds.weights),
    )
    return Writer().header(now, frame_id).put("I", len(clouds)).words(records).finished()


def cloud_update(clouds: bytes, pruned: Floats, epoch: int, sequence: int) -> bytes:
    """A measync_msgs/CloudUpdate, which begins with the fields of a `cloud_array`."""
    writer = Writer()
    writer.body += memoryview(clouds)[len(_PREAMBLE) :]
    return writer.put("I", len(pruned)).words(pruned).put("Q", epoch, sequence).finished()


def verdict_array(verdicts: Verdicts, edges: EdgeTable, now: int, frame_id: str) -> bytes:
    """A measync_msgs/EdgeVerdictArray. `edges` are those that the verdicts are about."""
    counts = np.diff(verdicts.offsets)
    lists = (edges.ends[:, 0], edges.ends[:, 1], verdicts.priors, verdicts.posteriors)
    records = _interleaved(
        (1, verdicts.edges),
        (1, _times(edges.stamps.clip(0))),
        *(column for values in lists for column in ((1, counts), (counts, values))),
        (1, verdicts.none_priors),
        (1, verdicts.none_posteriors),
        (1, verdicts.chosen),
    )
    return Writer().header(now, frame_id).put("I", len(edges)).words(records).finished()


def path(poses: Floats, stamps: Ints, now: int, frame_id: str) -> bytes:
    """A nav_msgs/Path."""
    writer = Writer().header(now, frame_id).put("I", len(poses))
    if len(poses):
        # Only the first pose may start in the middle of a word.
        writer.header(int(stamps[0]), frame_id).words(poses[0])
        names = _repeated(Writer().text(frame_id), len(poses) - 1)
        writer.words(np.hstack([_times(stamps[1:, None]), names, poses[1:].view(np.int64)]))
    return writer.finished()


def occupancy_grid(grid: Occupancy, now: int, frame_id: str) -> bytes:
    """A nav_msgs/OccupancyGrid."""
    writer = Writer().header(now, frame_id).put("I", *divmod(now, _NS_PER_S))
    writer.put("f", grid.resolution).put("I", *grid.cells.shape[::-1])
    writer.put("d", *grid.corner, 0, 0, 0, 0, 1).put("I", grid.cells.size)
    return writer.finished() + grid.cells.tobytes()


def _times(stamps: Ints) -> Ints:
    """Each builtin_interfaces/Time as one word."""
    seconds, nanoseconds = np.divmod(stamps, _NS_PER_S)
    return seconds | nanoseconds << 32


def _repeated(fields: Writer, count: int) -> Ints:
    """`count` rows of the fields, padded to whole words."""
    return np.tile(np.frombuffer(fields.put("d").body, np.int64), (count, 1))


def _interleaved(*columns: tuple[int | Ints, NDArray[Any]]) -> Ints:
    """Records of words, from each column's words per record and its 8-byte values."""
    widths = np.stack(np.broadcast_arrays(*(width for width, _ in columns)), axis=1)
    bounds = offsets_of(widths.ravel())
    starts, stops = bounds[:-1].reshape(widths.shape), bounds[1:].reshape(widths.shape)
    words = np.empty(bounds[-1], np.int64)
    for k, (_, values) in enumerate(columns):
        words[spans(starts[:, k], stops[:, k])] = values.ravel().view(np.int64)
    return words
