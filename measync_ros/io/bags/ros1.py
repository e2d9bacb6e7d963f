"""ROS 1 bags, format 2.0. rosbags' reader needs the index, which a cut-off recording lacks."""

import bz2
import struct
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from typing import BinaryIO

from lz4.frame import LZ4FrameDecompressor

from measync_ros.io.bags.records import MAX_RECORD, Damage, Record, Wants, limit
from measync_ros.io.bags.translation import Translate, ros2_name, translator
from measync_ros.sensors.common.fields import SECOND

_MAGIC = b"#ROSBAG V2.0\n"
_MESSAGE, _BAG_HEADER, _CHUNK, _CONNECTION = b"\2", b"\3", b"\5", b"\7"  # a record's `op`

_Fields = dict[bytes, bytes]


def ros1_records(file: Path, wants: Wants) -> Iterator[Record]:
    """Under ROS 2's type names, and translated to CDR."""
    wanted: dict[bytes, tuple[str, str, Translate]] = {}
    with file.open("rb") as stream:
        if stream.read(len(_MAGIC)) != _MAGIC:
            raise Damage(f"it does not begin with {_MAGIC.decode().strip()}")
        try:
            for header, data in _unchunked(stream):
                if header[b"op"] == _CONNECTION:
                    about, topic = _fields(data), header[b"topic"].decode()
                    if wants(topic, kind := ros2_name(about[b"type"].decode())):
                        definition = about[b"message_definition"].decode(errors="replace")
                        wanted[header[b"conn"]] = topic, kind, translator(kind, definition, True)
                elif header[b"op"] == _MESSAGE and header[b"conn"] in wanted:
                    topic, kind, translate = wanted[header[b"conn"]]
                    sec, nanosec = struct.unpack("<II", header[b"time"])
                    yield Record(topic, kind, sec * SECOND + nanosec, translate(data))
        except KeyError as error:
            raise Damage(f"a record has no {error.args[0].decode()}") from None


def _unchunked(stream: BinaryIO) -> Iterator[tuple[_Fields, bytes]]:
    index = 0  # where it begins; the recorder fills that in as it closes the file
    while header := _header(stream):
        size = _size(stream)
        if header[b"op"] != _CHUNK:
            yield header, _exactly(stream, size)
            if header[b"op"] == _BAG_HEADER:
                (index,) = struct.unpack("<Q", header[b"index_pos"])
            continue
        # The chunk that was open when the recorder died has a size of zero, and runs to the end.
        packed = stream.read(size or (0 if index else MAX_RECORD))
        chunk = BytesIO(_unpacked(packed, header[b"compression"]))
        while inner := _header(chunk):
            yield inner, _exactly(chunk, _size(chunk))
    if not 0 < index <= stream.tell():
        raise Damage("it ends before its index")


def _unpacked(packed: bytes, compression: bytes) -> bytes:
    """As much as there is, if it is cut short."""
    if compression == b"none":
        return packed
    if compression not in (b"bz2", b"lz4"):
        raise Damage(f"a chunk has the unknown compression {compression[:20]!r}")
    unpacker = bz2.BZ2Decompressor() if compression == b"bz2" else LZ4FrameDecompressor()
    plain = bytearray()
    try:
        while not unpacker.eof and (block := unpacker.decompress(packed, 2**20)):
            plain += block
            limit(len(plain))
            packed = b""
    except OSError as error:  # bz2's word for bad data
        raise Damage(str(error)) from None
    return bytes(plain)


def _header(stream: BinaryIO) -> _Fields | None:
    """None at the end."""
    if not stream.read(1):
        return None
    stream.seek(-1, 1)
    if not (header := _fields(_exactly(stream, _size(stream)))):
        raise Damage("a record has no header")
    return header


def _fields(data: bytes) -> _Fields:
    stream, fields = BytesIO(data), {}
    while stream.tell() < len(data):
        name, _, value = _exactly(stream, _size(stream)).partition(b"=")
        fields[name] = value
    return fields


def _size(stream: BinaryIO) -> int:
    limit(size := int.from_bytes(_exactly(stream, 4), "little"))
    return size


def _exactly(stream: BinaryIO, size: int) -> bytes:
    if len(data := stream.read(size)) < size:
        raise Damage("it ends too early")
    return data
