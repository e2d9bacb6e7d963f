"""A checkpoint as bytes: a CRC-32, then NumPy's `.npz` without objects."""

import io
import json
import struct
import zipfile
import zlib
from typing import Any

import numpy as np

from measync_ros.errors import InputError
from measync_ros.solver.checkpoint import Checkpoint

_CHECKSUM = struct.Struct("<I")
_NOTES = "notes"  # the array that holds the other fields, as JSON


def encode_checkpoint(checkpoint: Checkpoint) -> bytes:
    notes = {name: value for name, value in vars(checkpoint).items() if name != "arrays"}
    arrays: dict[str, Any] = {_NOTES: np.frombuffer(json.dumps(notes).encode(), np.uint8)}
    np.savez(archive := io.BytesIO(), **{**arrays, **checkpoint.arrays})
    return _CHECKSUM.pack(zlib.crc32(archive.getbuffer())) + archive.getbuffer()


def decode_checkpoint(content: bytes) -> Checkpoint:
    """Raises `InputError` if it is damaged."""
    body = content[_CHECKSUM.size :]
    try:
        if not body or content[: _CHECKSUM.size] != _CHECKSUM.pack(zlib.crc32(body)):
            raise ValueError("it fails its checksum")
        if sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(body)).filelist) > len(body):
            raise ValueError("it is compressed")
        with np.load(io.BytesIO(body), allow_pickle=False) as archive:
            arrays = {name: np.asarray(archive[name]) for name in archive.files}
        notes = json.loads(arrays.pop(_NOTES).tobytes())
        flags = bool(notes["lifelong"]), bool(notes["settled"])
        return Checkpoint(int(notes["edges"]), dict(notes["model"]), *flags, arrays)
    except (
        ValueError,
        TypeError,
        KeyError,
        EOFError,
        OverflowError,
        RuntimeError,
        MemoryError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise InputError(f"it is damaged: {error}") from error
