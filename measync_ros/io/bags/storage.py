"""The files of a bag, read from the front so that a recording that was cut off still gives all
that is whole. Neither an index nor metadata.yaml is needed."""

import os
import re
import shutil
import sqlite3
import struct
import tempfile
from collections.abc import Iterator
from contextlib import closing
from io import BytesIO
from pathlib import Path
from typing import BinaryIO

import zstandard
from lz4.frame import LZ4FrameDecompressor
from mcap.data_stream import ReadDataStream
from mcap.exceptions import EndOfFile, McapError
from mcap.opcode import Opcode
from mcap.records import Channel, Chunk, Message, Schema
from mcap.stream_reader import StreamReader, breakup_chunk

from measync_ros.errors import InputError
from measync_ros.io.bags.records import MAX_RECORD, Damage, Record, Wants, limit
from measync_ros.io.bags.ros1 import ros1_records
from measync_ros.io.bags.translation import Translate, ros2_name, translator

MAX_UNPACKED_FILE = 2**36  # bytes; a file that was compressed whole is unpacked to disk

_ROS1_SUFFIXES = (".bag", ".bag.active")
SUFFIXES = (".mcap", ".db3", ".mcap.zstd", ".db3.zstd", *_ROS1_SUFFIXES)
_RECORD_HEAD = 9  # bytes of an mcap record: its opcode and its length
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
# What the libraries raise on bytes that are cut short or wrong. lz4 has only RuntimeError.
_DAMAGE = (McapError, sqlite3.Error, zstandard.ZstdError, struct.error, ValueError, RuntimeError)


def storage_files(bag: Path) -> list[Path]:
    """A file itself, or those of a folder in the order that they were written."""
    if not bag.exists():
        raise InputError(f"{bag}: no such file or folder")
    folder = bag.parent if bag.name == "metadata.yaml" else bag
    candidates = folder.iterdir() if folder.is_dir() else [bag]
    files = [file for file in candidates if file.name.endswith(SUFFIXES) and not file.is_dir()]
    # A converted copy often lies beside a ROS 1 bag, and `rosbag reindex` leaves a backup.
    files = [file for file in files if not file.name.endswith(_ROS1_SUFFIXES)] or files
    files = [file for file in files if ".orig." not in file.name] or files
    # Of X and X.zstd, either may be half written. A recorder packs, and then writes metadata.yaml;
    # a player unpacks.
    recorded = (folder / "metadata.yaml").exists()
    for packed in [file for file in files if file.suffix == ".zstd"]:
        if (plain := packed.with_suffix("")) in files:
            files.remove(plain if recorded else packed)
    if not files:
        raise InputError(f"{bag}: not a bag: expected .mcap, .db3 or .bag files")
    return sorted(files, key=lambda file: re.sub(r"\d+", lambda n: n[0].zfill(20), file.name))


def records(file: Path, wants: Wants) -> Iterator[Record]:
    """The wanted messages up to the end of the file, or up to its `Damage`."""
    try:
        if file.suffix == ".zstd":
            yield from _unpacked_records(file, wants)
        elif file.name.endswith(_ROS1_SUFFIXES):
            yield from ros1_records(file, wants)
        else:
            yield from (_mcap_records if file.suffix == ".mcap" else _sqlite_records)(file, wants)
    except InputError:
        raise
    except (*_DAMAGE, OverflowError, MemoryError) as error:
        raise Damage(str(error) or "it ends too early") from error


def _mcap_records(file: Path, wants: Wants) -> Iterator[Record]:
    schemas: dict[int, Schema] = {}
    wanted: dict[int, tuple[str, str, Translate]] = {}
    with file.open("rb") as stream:
        for record in _unchunked(stream):
            if isinstance(record, Schema):
                schemas[record.id] = record
            elif isinstance(record, Channel):
                schema, ros1 = schemas.get(record.schema_id), record.message_encoding == "ros1"
                kind = ros2_name(schema.name) if schema else "unknown"
                if wants(record.topic, kind) and schema:
                    definition = schema.data.decode(errors="replace")
                    wanted[record.id] = record.topic, kind, translator(kind, definition, ros1)
            elif isinstance(record, Message) and record.channel_id in wanted:
                topic, kind, translate = wanted[record.channel_id]
                yield Record(topic, kind, record.log_time, translate(_plain(record.data)))


def _unchunked(stream: BinaryIO) -> Iterator[object]:
    whole = 0  # where the last whole record ends
    try:
        for record in StreamReader(stream, emit_chunks=True, record_size_limit=MAX_RECORD).records:
            whole = stream.tell()
            yield from _contents(record) if isinstance(record, Chunk) else [record]
    except EndOfFile:
        stream.seek(whole)
        if stream.read(_RECORD_HEAD).startswith(bytes([Opcode.CHUNK])):
            yield from _torn_contents(Chunk.read(ReadDataStream(stream)))
        raise


def _torn_contents(chunk: Chunk) -> Iterator[object]:
    """The records before the cut. A short recording may have no other chunk."""
    limit(chunk.uncompressed_size)
    data = chunk.data
    if chunk.compression == "zstd":
        data = zstandard.ZstdDecompressor().stream_reader(data).read(chunk.uncompressed_size)
    elif chunk.compression == "lz4":
        data = LZ4FrameDecompressor().decompress(data, chunk.uncompressed_size)
    inside = StreamReader(BytesIO(data), skip_magic=True, emit_chunks=True)
    yield from inside.records


def _contents(chunk: Chunk) -> list[object]:
    limit(chunk.uncompressed_size)
    if chunk.compression == "zstd":
        limit(zstandard.frame_content_size(chunk.data))
    return list(breakup_chunk(chunk, validate_crc=True))


def _sqlite_records(file: Path, wants: Wants) -> Iterator[Record]:
    with file.open("rb") as stream:
        (page,) = struct.unpack_from(">H", stream.read(18), 16)
    size = file.stat().st_size
    if not (torn := size % (page if page > 1 else 2**16)):
        yield from _sqlite_rows(file, wants)
        return
    with tempfile.TemporaryDirectory() as folder:  # SQLite would fill a torn page with zeros
        whole = Path(shutil.copyfile(file, Path(folder, file.name)))
        os.truncate(whole, size - torn)
        yield from _sqlite_rows(whole, wants)
    raise Damage("it ends within a page")


def _sqlite_rows(file: Path, wants: Wants) -> Iterator[Record]:
    # After a crash the newest messages are in the write-ahead log, which `immutable` would skip.
    logged = file.with_name(f"{file.name}-wal").exists()
    address = f"{file.absolute().as_uri()}?{'mode=ro' if logged else 'immutable=1'}"
    with closing(sqlite3.connect(address, uri=True)) as database:
        database.execute("PRAGMA writable_schema = ON")  # opens a file shorter than it claims
        topics = database.execute("SELECT id, name, type FROM topics").fetchall()
        wanted = {key: (name, kind) for key, name, kind in topics if wants(str(name), str(kind))}
        definitions = _sqlite_definitions(database)
        rows = database.execute(
            "SELECT topic_id, CAST(timestamp AS INTEGER), CAST(data AS BLOB) FROM messages "
            f"WHERE topic_id IN ({', '.join('?' * len(wanted))}) ORDER BY id",
            list(wanted),
        )
        for key, log_time, data in rows:
            topic, kind = wanted[key]
            translate = translator(kind, definitions.get(kind, ""))
            yield Record(topic, kind, log_time or 0, translate(_plain(data or b"")))


def _sqlite_definitions(database: sqlite3.Connection) -> dict[str, str]:
    """By type. Bags from before Iron have none."""
    query = "SELECT topic_type, CAST(encoded_message_definition AS TEXT) FROM message_definitions"
    try:
        return {kind: text or "" for kind, text in database.execute(query)}
    except sqlite3.Error:
        return {}


def _unpacked_records(file: Path, wants: Wants) -> Iterator[Record]:
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder, file.stem)
        with file.open("rb") as packed, plain.open("wb") as unpacked:
            for block in zstandard.ZstdDecompressor().read_to_iter(packed):
                unpacked.write(block)
                limit(unpacked.tell(), MAX_UNPACKED_FILE)
        yield from records(plain, wants)


def _plain(data: bytes) -> bytes:
    """rosbag2 can compress each message by itself. CDR never starts as zstd does."""
    if not data.startswith(_ZSTD_MAGIC):
        return data
    limit(zstandard.frame_content_size(data))
    return zstandard.decompress(data, MAX_RECORD)
